//! Who the coordinators are, and changing that while the group runs.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::future::join_all;
use isobar_proto::{Address, v1};
use isobar_types::Label;
use openraft::ChangeMembers;
use tonic::Status;

use super::{Consensus, MemberId, Seat, member_id};

/// A new member that has not caught up by then stays a learner, and adding it again goes on from there.
const CATCH_UP: Duration = Duration::from_secs(10);

pub(crate) struct Occupant {
    pub(super) id: MemberId,
    name: String,
    pub(crate) address: Option<Address>,
    votes: bool,
}

impl Consensus {
    pub(crate) fn seats(&self) -> Vec<Occupant> {
        let membership = self.raft.metrics().borrow().membership_config.clone();
        let occupant = |(&id, seat): (&MemberId, &Seat)| {
            let seat = if seat.name == self.seat.name { &self.seat } else { seat };
            Occupant {
                id,
                name: seat.name.clone(),
                address: self.network.address(id, seat),
                votes: membership.voter_ids().any(|voter| voter == id),
            }
        };
        membership.nodes().map(occupant).collect()
    }

    /// In order of name.
    pub(crate) async fn roll_call(&self) -> Vec<v1::CoordinatorStatus> {
        let call = async |seat: Occupant| v1::CoordinatorStatus {
            reachable: self.answers(&seat).await,
            address: seat.address.map(String::from).unwrap_or_default(),
            name: seat.name,
            votes: seat.votes,
        };
        let mut statuses = join_all(self.seats().into_iter().map(call)).await;
        statuses.sort_by(|a, b| a.name.cmp(&b.name));
        statuses
    }

    /// Of the present members, those in `before` and those that have since stored some of the log.
    pub(crate) fn members_that_have_served(
        &self,
        before: &BTreeSet<MemberId>,
    ) -> BTreeSet<MemberId> {
        let replication = self.raft.metrics().borrow().replication.clone().unwrap_or_default();
        let has_served =
            |id: &MemberId| before.contains(id) || replication.get(id).is_some_and(Option::is_some);
        self.seats().into_iter().map(|seat| seat.id).filter(has_served).collect()
    }

    /// The member gets its vote only once it has the whole log, so writes never wait for it.
    pub(crate) async fn add_member(&self, name: &Label, address: &Address) -> Result<(), Status> {
        let id = member_id(name);
        if self.seats().iter().any(|seat| seat.id == id && seat.votes) {
            return Err(Status::already_exists(format!(
                "{name} is a coordinator already: to replace it, remove it first"
            )));
        }
        if self.seat.address.is_empty() {
            return Err(Status::failed_precondition(format!(
                "set `advertise` on {}, so that others can reach it",
                self.seat.name
            )));
        }
        self.network.greet(address, id).await.map_err(|status| {
            let cause = status.message();
            Status::failed_precondition(format!(
                "no coordinator answers at {address} ({cause}): start it with `join = true`"
            ))
        })?;
        let me = self.raft.metrics().borrow().id;
        let seats = BTreeMap::from([
            (me, self.seat.clone()),
            (id, Seat { name: name.to_string(), address: address.to_string() }),
        ]);
        self.change(ChangeMembers::SetNodes(seats)).await?;

        let (mut metrics, needed) = (self.raft.metrics(), self.position());
        let caught_up = metrics.wait_for(|metrics| {
            metrics
                .replication
                .as_ref()
                .and_then(|all| *all.get(&id)?)
                .is_some_and(|matched| matched.index >= needed)
        });
        if !tokio::time::timeout(CATCH_UP, caught_up).await.is_ok_and(|waited| waited.is_ok()) {
            return Err(Status::failed_precondition(format!(
                "{name} has not caught up yet: check its `name` and its log, and add it again"
            )));
        }
        self.change(ChangeMembers::AddVoterIds([id].into())).await
    }

    pub(crate) async fn remove_member(&self, name: &Label) -> Result<(), Status> {
        let (leaving, mut staying): (Vec<_>, Vec<_>) =
            self.seats().into_iter().partition(|seat| seat.id == member_id(name));
        let Some(leaving) = leaving.first() else {
            return Err(Status::not_found(format!(
                "there is no coordinator {name}: `isobar status` shows those that there are"
            )));
        };
        staying.retain(|seat| seat.votes);
        let answering = join_all(staying.iter().map(|seat| self.answers(seat)))
            .await
            .into_iter()
            .filter(|&answers| answers)
            .count();
        if 2 * answering <= staying.len() {
            return Err(Status::failed_precondition(format!(
                "without {name}, no majority of coordinators would be running: add or start another first"
            )));
        }
        let ids = [leaving.id].into();
        self.change(if leaving.votes {
            ChangeMembers::RemoveVoters(ids)
        } else {
            ChangeMembers::RemoveNodes(ids)
        })
        .await
    }

    async fn answers(&self, seat: &Occupant) -> bool {
        match &seat.address {
            _ if seat.name == self.seat.name => true,
            Some(address) => self.network.greet(address, seat.id).await.is_ok(),
            None => false,
        }
    }

    /// A change has two steps, and must not be left between them by a caller that goes away.
    async fn change(&self, change: ChangeMembers<MemberId, Seat>) -> Result<(), Status> {
        let raft = self.raft.clone();
        let changed =
            isobar_proto::detached(async move { raft.change_membership(change, false).await })
                .await;
        changed.map(drop).map_err(|error| Status::unavailable(error.to_string()))
    }
}
