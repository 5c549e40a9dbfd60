//! The rounds that split each copy, as one node takes part in them.
//!
//! Section and equation numbers in this module refer to Kurose and Simha, *A Microeconomic Approach to
//! Optimal File Allocation* (1985).
//!
//! In each round a node tells its peers, for every busy group, the demand that it sees and what a
//! little more of the copy would cost it. From each member's latest message it works out the whole
//! cell's next shares, and keeps its own (section 5.2). In a large cluster it tells only a [`relay`],
//! which works out the shares for everyone.
//!
//! The paper's nodes wait for each other, and ours do not. An announcement is the sender's entire
//! state, so one that is lost, late or repeated does no harm, and shares that do not sum to one are
//! mended by the next step.

mod action;
mod bidding;
mod cell_bids;
mod group;
mod inbox;
mod message;
mod relay;
#[cfg(test)]
mod tests;
mod traffic;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use isobar_model::shares::Queue;
use isobar_types::{GroupName, NodeId, Policy, Session};

pub use self::{
    action::{Action, Progress},
    message::{
        Announcement, AnnouncementBody, Bid, Entry, MemberReport, NodeDemand, PlanSummary,
        RelayUpdate, RoundResult,
    },
};
use self::{
    bidding::Loads,
    group::GroupRounds,
    inbox::Inbox,
    relay::{ListBudget, Relay, RelaySelector},
};
use crate::{Demand, Link, Plan};

/// A node brings at most this many of its busiest groups to the rounds.
const MAX_OWN_GROUPS: usize = 512;

/// Up to this many nodes broadcast, which takes half as long a step and depends on no one node.
const LARGEST_BROADCAST: usize = 8;

/// Holds what a node has measured, as of this round.
pub struct NodeMeasurements<'a> {
    /// Reads a second.
    pub service_rate: f64,
    /// Free, and not kept for new writes.
    pub spare_bytes: u64,
    pub links: &'a BTreeMap<NodeId, Link>,
    pub demand: Vec<(GroupName, Demand, Plan)>,
}

/// Runs one node's part in the rounds of all groups. Messages and ticks go in, and actions come out.
pub struct Rounds {
    me: NodeId,
    largest_broadcast: usize,
    sequence: u64,
    broadcasts: Inbox<Vec<Entry>>,
    selector: RelaySelector,
    relay: Relay,
    groups: BTreeMap<GroupName, GroupRounds>,
}

impl Rounds {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            largest_broadcast: LARGEST_BROADCAST,
            sequence: 0,
            broadcasts: Inbox::default(),
            selector: RelaySelector::default(),
            relay: Relay::default(),
            groups: BTreeMap::new(),
        }
    }

    pub fn handle_announcement(&mut self, announcement: Announcement, now: Instant) {
        if announcement.session.node != self.me {
            self.store(announcement, now);
        }
    }

    pub fn handle_plan(&mut self, group: &GroupName, plan: &Plan) {
        if let Some(rounds) = self.groups.get_mut(group) {
            rounds.adopt(plan);
        }
    }

    /// How many groups this node is holding rounds on, and how many of those have converged on their committed shares.
    pub fn convergence(&self) -> (usize, usize) {
        let bidding = || self.groups.values().filter(|rounds| rounds.bid().is_some());
        (bidding().count(), bidding().filter(|rounds| rounds.is_at_rest()).count())
    }

    /// Where the rounds last stood, for each group that this node bids on.
    pub fn progress(&self) -> impl Iterator<Item = &Progress> {
        self.groups.values().filter_map(|rounds| rounds.bid().and(rounds.latest.as_ref()))
    }

    /// Runs one round for all groups.
    pub fn handle_tick(
        &mut self,
        session: Session,
        mut measured: NodeMeasurements,
        policy: &Policy,
        now: Instant,
    ) -> Vec<Action> {
        let silence = 5 * policy.tuning.round + Duration::from_secs(1);
        self.broadcasts.expire(silence, now);
        self.selector.relays.expire(silence, now);
        self.relay.reports.expire(silence, now);

        let mut actions = Vec::new();
        for (to, content) in self.relay.tick(policy) {
            actions.extend(self.send(session, to, content, now));
        }
        measured.demand.sort_by(|a, b| b.1.reads.accesses.total_cmp(&a.1.reads.accesses));
        measured.demand.truncate(MAX_OWN_GROUPS);
        self.update_groups(&measured, policy);

        let queue = Queue::new(measured.service_rate);
        self.make_bids(queue, measured.spare_bytes, policy);
        for rounds in self.groups.values_mut() {
            rounds.step(policy, now, &mut actions);
        }
        self.make_bids(queue, measured.spare_bytes, policy);
        for (to, content) in [self.broadcast(), self.reports(silence, now)] {
            actions.extend(self.send(session, to, content, now));
        }
        actions
    }

    fn store(&mut self, Announcement { session, sequence, content }: Announcement, now: Instant) {
        match content {
            AnnouncementBody::Broadcast(entries) => {
                self.broadcasts.put(session, sequence, entries, now)
            }
            AnnouncementBody::Reports(reports) => {
                self.relay.reports.put(session, sequence, reports, now)
            }
            AnnouncementBody::Updates(updates) => {
                self.selector.relays.put(session, sequence, Some(updates), now)
            }
            AnnouncementBody::Invitation => self.selector.relays.put(session, sequence, None, now),
        }
    }

    /// Holds rounds on each group that anyone has demand for, with everyone's latest entry for it.
    fn update_groups(&mut self, measured: &NodeMeasurements, policy: &Policy) {
        let own = measured.demand.iter().map(|(group, demand, plan)| {
            (
                self.me,
                Entry {
                    group: group.clone(),
                    plan: plan.clone(),
                    reads: demand.reads,
                    writes: demand.writes,
                    bid: None,
                },
            )
        });
        let own: Vec<_> = own.collect();
        let received = (self.broadcasts.iter())
            .flat_map(|(peer, entries)| entries.iter().map(move |entry| (peer, entry)));
        let mut by_group: BTreeMap<&GroupName, Vec<(NodeId, &Entry)>> = BTreeMap::new();
        for (node, entry) in own.iter().map(|(node, entry)| (*node, entry)).chain(received) {
            by_group.entry(&entry.group).or_default().push((node, entry));
        }
        by_group.retain(|_, entries| {
            entries.iter().any(|(_, entry)| entry.reads.accesses + entry.writes.accesses > 0.0)
        });

        let updates: BTreeMap<&GroupName, &RelayUpdate> =
            self.selector.updates().iter().map(|update| (&update.group, update)).collect();

        self.groups.retain(|group, _| by_group.contains_key(group) || updates.contains_key(group));
        let plans = (by_group.iter().map(|(&group, entries)| (group, &entries[0].1.plan)))
            .chain(updates.iter().filter_map(|(&group, it)| Some((group, it.summary.whole()?))));
        for (group, plan) in plans {
            let open =
                || GroupRounds::new(self.me, group.clone(), plan.clone(), self.largest_broadcast);
            self.groups.entry(group.clone()).or_insert_with(open);
        }
        for (group, rounds) in &mut self.groups {
            let entries = by_group.get(group).map_or(&[][..], Vec::as_slice);
            rounds.handle_messages(
                entries,
                updates.get(group).copied(),
                measured.links,
                &policy.prices,
            );
        }
    }

    fn make_bids(&mut self, queue: Queue, spare_bytes: u64, policy: &Policy) {
        let loads =
            self.groups.values().map(GroupRounds::loads).fold(Loads::default(), Loads::plus);
        self.groups
            .values_mut()
            .for_each(|rounds| rounds.make_bid(queue, loads, spare_bytes, policy));
    }

    fn broadcast(&self) -> (BTreeSet<NodeId>, AnnouncementBody) {
        let recipients = self.groups.values().flat_map(GroupRounds::recipients);
        let entries = self.groups.values().filter_map(GroupRounds::entry).collect();
        (recipients.filter(|&node| node != self.me).collect(), AnnouncementBody::Broadcast(entries))
    }

    fn reports(&mut self, silence: Duration, now: Instant) -> (BTreeSet<NodeId>, AnnouncementBody) {
        let relayed = || self.groups.values().filter(|rounds| rounds.is_relayed());
        let to = self.selector.recipients(
            self.me,
            relayed().flat_map(GroupRounds::members),
            silence,
            now,
        );
        let mut budget = ListBudget::default();
        (
            to,
            AnnouncementBody::Reports(relayed().map(|rounds| rounds.report(&mut budget)).collect()),
        )
    }

    /// A relay is a member too, and what it tells itself needs no network.
    fn send(
        &mut self,
        session: Session,
        mut to: BTreeSet<NodeId>,
        content: AnnouncementBody,
        now: Instant,
    ) -> Option<Action> {
        self.sequence += 1;
        let announcement = Announcement { session, sequence: self.sequence, content };
        if to.remove(&self.me) {
            self.store(announcement.clone(), now);
        }
        (!to.is_empty()).then_some(Action::Announce { to, announcement })
    }
}
