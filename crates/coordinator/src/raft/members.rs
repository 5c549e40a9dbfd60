//! Who the coordinators are, and changing that while the group runs.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::future::join_all;
use isobar_proto::Address;
use isobar_types::Label;
use openraft::{ChangeMembers, Raft};

use super::{
    network::Network,
    types::{MemberId, MemberRecord, Types, member_id},
};
use crate::error::{BoxError, NoAnswer};

/// A new member that has not caught up by then stays a learner, and adding it again goes on from there.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(10);

/// Describes one coordinator of the group, with the address at which this one reaches it.
pub(crate) struct MemberInfo {
    pub(super) id: MemberId,
    pub(crate) name: String,
    pub(crate) address: Option<Address>,
    pub(crate) is_voter: bool,
}

/// Says why a coordinator was not added or removed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MembershipError {
    #[error("{0} is a coordinator already: to replace it, remove it first")]
    AlreadyMember(Label),
    #[error("set `advertise` on {0}, so that others can reach it")]
    NoOwnAddress(String),
    #[error("no coordinator answers at {address} ({cause}): start it with `join = true`")]
    NoAnswer { address: Address, cause: NoAnswer },
    #[error("{0} has not caught up yet: check its `name` and its log, and add it again")]
    NotCaughtUp(Label),
    #[error("there is no coordinator {0}: `isobar status` shows those that there are")]
    NoMember(Label),
    #[error(
        "without {0}, no majority of coordinators would be running: add or start another first"
    )]
    NoMajority(Label),
    /// Raft did not finish the change.
    #[error(transparent)]
    Interrupted(BoxError),
}

/// Lists, adds and removes the members of the Raft group.
#[derive(Clone)]
pub(crate) struct Members {
    raft: Raft<Types>,
    network: Network,
    /// This coordinator as its settings describe it, which the log may not have caught up with.
    own: MemberRecord,
}

impl Members {
    pub(super) fn new(raft: Raft<Types>, network: Network, own: MemberRecord) -> Self {
        Self { raft, network, own }
    }

    pub(crate) fn list(&self) -> Vec<MemberInfo> {
        let membership = self.raft.metrics().borrow().membership_config.clone();
        let info = |(&id, record): (&MemberId, &MemberRecord)| {
            let record = if record.name == self.own.name { &self.own } else { record };
            MemberInfo {
                id,
                name: record.name.clone(),
                address: self.network.address(id, record),
                is_voter: membership.voter_ids().any(|voter| voter == id),
            }
        };
        membership.nodes().map(info).collect()
    }

    /// Calls a member, and returns whether it answers.
    pub(crate) async fn is_reachable(&self, member: &MemberInfo) -> bool {
        match &member.address {
            _ if member.name == self.own.name => true,
            Some(address) => self.network.greet(address, member.id).await.is_ok(),
            None => false,
        }
    }

    /// Returns the present members that are in `before`, or have since stored some of the log.
    pub(crate) fn that_have_served(&self, before: &BTreeSet<MemberId>) -> BTreeSet<MemberId> {
        let replication = self.raft.metrics().borrow().replication.clone().unwrap_or_default();
        let has_served =
            |id: &MemberId| before.contains(id) || replication.get(id).is_some_and(Option::is_some);
        self.list().into_iter().map(|member| member.id).filter(has_served).collect()
    }

    /// Adds a member. It gets its vote only once it has the whole log, so writes never wait for it.
    pub(crate) async fn add(&self, name: &Label, address: &Address) -> Result<(), MembershipError> {
        let id = member_id(name);
        if self.list().iter().any(|member| member.id == id && member.is_voter) {
            return Err(MembershipError::AlreadyMember(name.clone()));
        }
        if self.own.address.is_empty() {
            return Err(MembershipError::NoOwnAddress(self.own.name.clone()));
        }
        self.network
            .greet(address, id)
            .await
            .map_err(|cause| MembershipError::NoAnswer { address: address.clone(), cause })?;
        let me = self.raft.metrics().borrow().id;
        let added = MemberRecord { name: name.to_string(), address: address.to_string() };
        self.change(ChangeMembers::SetNodes(BTreeMap::from([(me, self.own.clone()), (id, added)])))
            .await?;

        let mut metrics = self.raft.metrics();
        let needed = metrics.borrow().last_applied.map_or(0, |applied| applied.index);
        let caught_up = metrics.wait_for(|metrics| {
            metrics
                .replication
                .as_ref()
                .and_then(|all| *all.get(&id)?)
                .is_some_and(|matched| matched.index >= needed)
        });
        if !tokio::time::timeout(CATCH_UP_TIMEOUT, caught_up)
            .await
            .is_ok_and(|waited| waited.is_ok())
        {
            return Err(MembershipError::NotCaughtUp(name.clone()));
        }
        self.change(ChangeMembers::AddVoterIds([id].into())).await
    }

    /// Removes a member, provided that a majority of the remaining voters answers.
    pub(crate) async fn remove(&self, name: &Label) -> Result<(), MembershipError> {
        let (leaving, mut staying): (Vec<_>, Vec<_>) =
            self.list().into_iter().partition(|member| member.id == member_id(name));
        let leaving = leaving.first().ok_or_else(|| MembershipError::NoMember(name.clone()))?;
        staying.retain(|member| member.is_voter);
        let reachable = join_all(staying.iter().map(|member| self.is_reachable(member))).await;
        if 2 * reachable.into_iter().filter(|&is_reachable| is_reachable).count() <= staying.len() {
            return Err(MembershipError::NoMajority(name.clone()));
        }
        let ids = [leaving.id].into();
        self.change(if leaving.is_voter {
            ChangeMembers::RemoveVoters(ids)
        } else {
            ChangeMembers::RemoveNodes(ids)
        })
        .await
    }

    /// A change has two steps, and must not be left between them by a caller that goes away.
    async fn change(
        &self,
        change: ChangeMembers<MemberId, MemberRecord>,
    ) -> Result<(), MembershipError> {
        let raft = self.raft.clone();
        let changed =
            isobar_daemon::detached(async move { raft.change_membership(change, false).await });
        changed.await.map(drop).map_err(|error| MembershipError::Interrupted(error.into()))
    }
}
