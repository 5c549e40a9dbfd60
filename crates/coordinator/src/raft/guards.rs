//! Guards against members that are copies: of one that is running, or of its own folder as it once was.
//!
//! Raft assumes that a member is one process, and that it forgets nothing that it has stored.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use futures::future::join_all;
use isobar_proto::{Address, v1};
use openraft::{Raft, raft::AppendEntriesRequest, storage::RaftLogStorage};

use super::{
    convert::{LogId, Vote, read_log_id},
    log::Log,
    members::Members,
    network::Network,
    types::{MemberId, StorageError, Types},
};

/// A vote is asked for with a deadline, and a member that cannot be called must not use it up.
const GREET_BEFORE_VOTE_TIMEOUT: Duration = Duration::from_millis(700);

/// Says why a guard keeps a member out.
#[derive(Debug, thiserror::Error)]
pub(super) enum GuardError {
    #[error(
        "the coordinator at {0} is running with a copy of this data folder: stop that one first, or give this one a `name` of its own, an empty folder and `join = true`"
    )]
    Cloned(Address),
    #[error(
        "this coordinator has entries that the others have forgotten, so one side was put back on older folders: keep its folder, and replace it with an empty one"
    )]
    Diverged,
    #[error("another member has a longer log")]
    ShorterLog,
}

/// Checks other members' messages before Raft sees them.
pub(super) struct Guards {
    raft: Raft<Types>,
    network: Network,
    members: Members,
    /// Whether this process has had all that some leader had committed.
    has_caught_up: AtomicBool,
}

impl Guards {
    pub(super) fn new(raft: Raft<Types>, network: Network, members: Members) -> Self {
        Self { raft, network, members, has_caught_up: AtomicBool::default() }
    }

    pub(super) fn set_caught_up(&self) {
        self.has_caught_up.store(true, Relaxed);
    }

    /// Stops this member if a leader has other entries where it has applied some. That takes a majority
    /// that was put back while it was away, and going on would leave its catalog a mixture of two.
    pub(super) fn check_history(
        &self,
        request: &AppendEntriesRequest<Types>,
    ) -> Result<(), GuardError> {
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
        self.network.stop_reason.send_replace(GuardError::Diverged.to_string());
        Err(GuardError::Diverged)
    }

    /// Refuses to consider a candidate that is a clone, or whose log may be too short.
    ///
    /// This member may have forgotten entries that it acknowledged. So until it has caught up with a
    /// leader it supports nobody whose log is shorter than that of another member within reach.
    pub(super) async fn check_candidate(
        &self,
        candidate: MemberId,
        process: u64,
        last: Option<LogId>,
    ) -> Result<(), GuardError> {
        let me = self.raft.metrics().borrow().id;
        let asks_all = !self.has_caught_up.load(Relaxed);
        let members = self.members.list().into_iter();
        let asked = members.filter(|member| member.id == candidate || asks_all && member.id != me);
        let greet = async |address| {
            let answer =
                tokio::time::timeout(GREET_BEFORE_VOTE_TIMEOUT, self.network.greet(&address, me))
                    .await;
            Some((address, answer.ok()?.ok()?))
        };
        let answers = join_all(asked.filter_map(|member| member.address).map(greet)).await;
        let mut is_longest = true;
        for (address, answer) in answers.into_iter().flatten() {
            if answer.member == candidate && answer.process != process {
                return Err(GuardError::Cloned(address));
            }
            is_longest &= answer.member == candidate || answer.last.map(read_log_id) <= last;
        }
        if is_longest { Ok(()) } else { Err(GuardError::ShorterLog) }
    }
}

/// A leader that restarts goes on with its old term. If its log had been cut short, it would give
/// new entries the ids of old ones, and the members would differ unawares. So it must be elected
/// again, unless all the others answer and none has more than it has.
pub(super) async fn resign_unless_ahead(
    log: &mut Log,
    me: MemberId,
    others: impl IntoIterator<Item = Option<v1::Recognition>>,
) -> Result<(), StorageError> {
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
