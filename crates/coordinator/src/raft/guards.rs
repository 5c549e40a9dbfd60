//! Guards against members that are copies: of one that is running, or of its own folder as it once was.
//!
//! Raft assumes that a member is one process, and that it forgets nothing that it has stored.

use std::time::Duration;

use futures::future::join_all;
use isobar_proto::{Address, v1};
use openraft::{raft::AppendEntriesRequest, storage::RaftLogStorage};
use tonic::Status;

use super::{
    Consensus, Fault, MemberId, Types,
    convert::{LogId, Vote, read_log_id},
    log::Log,
    network::Network,
};

/// A vote is asked for with a deadline, and a member that cannot be called must not use it up.
const BEFORE_VOTE: Duration = Duration::from_millis(700);

impl Network {
    /// What the coordinators at these addresses say of themselves and of `member`, if they answer.
    pub(super) async fn greet_all(
        &self,
        addresses: impl IntoIterator<Item = Address>,
        member: MemberId,
    ) -> Vec<(Address, Option<v1::Recognition>)> {
        let greet = async |address| {
            let answer = self.greet(&address, member).await.ok();
            (address, answer)
        };
        join_all(addresses.into_iter().map(greet)).await
    }
}

/// What to tell a coordinator whose original is at `address`.
pub(super) fn clone_refusal(address: &Address) -> String {
    format!(
        "the coordinator at {address} is running with a copy of this data folder: stop that one first, or give this one a `name` of its own, an empty folder and `join = true`"
    )
}

/// A leader that restarts goes on with its old term. If its log had been cut short, it would give
/// new entries the ids of old ones, and the members would differ unawares. So it must be elected
/// again, unless all the others answer and none has more than it has.
pub(super) async fn resign_unless_ahead(
    log: &mut Log,
    me: MemberId,
    others: impl IntoIterator<Item = Option<v1::Recognition>>,
) -> Result<(), Fault> {
    let Some(vote) = log.read_vote().await?.filter(|vote| vote.leader_id.node_id == me) else {
        return Ok(());
    };
    let last = log.get_log_state().await?.last_log_id;
    let is_behind = |other: v1::Recognition| other.last.map(read_log_id) <= last;
    if !others.into_iter().all(|other| other.is_some_and(is_behind)) {
        log.save_vote(&Vote { committed: false, ..vote }).await?;
    }
    Ok(())
}

impl Consensus {
    /// Stops this member if a leader has other entries where it has applied some. That takes a majority
    /// that was put back while it was away, and going on would leave its catalog a mixture of two.
    pub(super) fn check_history(
        &self,
        request: &AppendEntriesRequest<Types>,
    ) -> Result<(), Status> {
        let metrics = self.raft.metrics();
        let (vote, applied) = {
            let metrics = metrics.borrow();
            (metrics.vote, metrics.last_applied)
        };
        // A deposed leader may rightly have other entries, and Raft ignores it.
        let Some(ours) = applied.filter(|_| request.vote >= vote) else { return Ok(()) };
        let mut ids = request.entries.iter().map(|entry| entry.log_id).chain(request.prev_log_id);
        if !ids.any(|theirs| theirs > ours && theirs.index <= ours.index) {
            return Ok(());
        }
        let cause = "this coordinator has entries that the others have forgotten, so one side was put back on older folders: keep its folder, and replace it with an empty one";
        self.network.refusal.send_replace(cause.into());
        Err(Status::unavailable(cause))
    }

    /// Whether a candidate may be considered. It fails if the candidate is a clone.
    ///
    /// This member may have forgotten entries that it acknowledged. So until it has heard from a
    /// leader it supports nobody whose log is shorter than that of another member within reach.
    pub(super) async fn may_support(
        &self,
        (candidate, process): (MemberId, u64),
        last: Option<LogId>,
    ) -> Result<bool, Status> {
        let me = self.raft.metrics().borrow().id;
        let is_fresh = !self.network.has_met_a_leader();
        let seats = self.seats().into_iter();
        let asked = seats.filter(|seat| seat.id == candidate || is_fresh && seat.id != me);
        let greet = async |address| {
            let answer = tokio::time::timeout(BEFORE_VOTE, self.network.greet(&address, me)).await;
            Some((address, answer.ok()?.ok()?))
        };
        let answers = join_all(asked.filter_map(|seat| seat.address).map(greet)).await;
        let mut is_longest = true;
        for (address, answer) in answers.into_iter().flatten() {
            if answer.member == candidate && answer.process != process {
                return Err(Status::already_exists(clone_refusal(&address)));
            }
            is_longest &= answer.member == candidate || answer.last.map(read_log_id) <= last;
        }
        Ok(is_longest)
    }
}
