//! Kurose and Simha's rounds, as one node takes part in them.
//!
//! In each round a node tells its peers, for every busy group, the demand that it sees and what a
//! little more of the copy would cost it. From the latest word of each member it works out the whole
//! cell's next shares, and keeps its own. An announcement is the sender's entire state, so one that
//! is lost, late or repeated does no harm, and shares that do not sum to one are mended by the next step.
//!
//! In a large cluster it tells only a [`relay`], which works out the shares for everyone.

mod book;
mod inbox;
mod market;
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
use isobar_types::{GroupName, NodeId, Policy, Session, Split};

use self::{
    inbox::Inbox,
    market::{Loads, Market},
    relay::{Allowance, Liaison, Relay},
};
pub use self::{
    message::{Announcement, Bid, Content, Entry, Source, Verdict},
    relay::{Notice, Outline, Report},
};
use crate::{Demand, Link, Plan};

/// Costs are announced per this many accesses, which makes them numbers near one.
const ACCESSES: f64 = 1e6;

/// A node brings at most this many of its busiest groups to the rounds.
const MAX_OWN_GROUPS: usize = 512;

/// Up to this many nodes broadcast, which takes half as long a step and depends on no one node.
const LARGEST_BROADCAST: usize = 8;

/// What a node has measured, as of this round.
pub struct Measured<'a> {
    /// Reads a second.
    pub service_rate: f64,
    /// Free, and not kept for new writes.
    pub spare_bytes: u64,
    pub links: &'a BTreeMap<NodeId, Link>,
    pub demand: Vec<(GroupName, Demand, Plan)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Announce {
        to: BTreeSet<NodeId>,
        announcement: Announcement,
    },
    Stepped(Progress),
    Converged(Progress),
    /// Ask the catalog to adopt `split` for this node's cell, if the target is still at `revision`.
    Propose {
        group: GroupName,
        revision: u64,
        split: Split,
        gain_dollars: f64,
    },
}

/// Where a group's rounds stand. Costs are in dollars per million accesses.
#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    pub group: GroupName,
    /// Counted from when the inputs last upset the shares.
    pub round: u32,
    pub marginal_utility: f64,
    pub spread: f64,
    pub share: f64,
    /// Of the whole cell.
    pub cost: f64,
    /// What this node took as given: reads a second in the cell, and the link cost of serving them here.
    pub cell_reads: f64,
    pub link_cost: f64,
}

impl Plan {
    fn members(&self) -> impl Iterator<Item = NodeId> {
        self.cells.iter().flat_map(|cell| cell.members.iter().copied())
    }

    /// The nodes in all the cells.
    fn size(&self) -> usize {
        self.cells.iter().map(|cell| cell.members.len()).sum()
    }
}

pub struct Rounds {
    me: NodeId,
    largest_broadcast: usize,
    sequence: u64,
    broadcasts: Inbox<Vec<Entry>>,
    liaison: Liaison,
    relay: Relay,
    markets: BTreeMap<GroupName, Market>,
}

impl Rounds {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            largest_broadcast: LARGEST_BROADCAST,
            sequence: 0,
            broadcasts: Inbox::default(),
            liaison: Liaison::default(),
            relay: Relay::default(),
            markets: BTreeMap::new(),
        }
    }

    pub fn handle_announcement(&mut self, announcement: Announcement, now: Instant) {
        if announcement.session.node != self.me {
            self.file(announcement, now);
        }
    }

    pub fn handle_plan(&mut self, group: &GroupName, plan: &Plan) {
        if let Some(market) = self.markets.get_mut(group) {
            market.adopt(plan);
        }
    }

    /// How many groups this node is holding rounds on, and how many of those have converged on their committed shares.
    pub fn convergence(&self) -> (usize, usize) {
        let bidding = || self.markets.values().filter(|market| market.bid().is_some());
        (bidding().count(), bidding().filter(|market| market.is_at_rest()).count())
    }

    /// Where the rounds last stood, for each group that this node bids on.
    pub fn progress(&self) -> impl Iterator<Item = &Progress> {
        self.markets.values().filter_map(|market| market.bid().and(market.latest.as_ref()))
    }

    /// Runs one round for all groups.
    pub fn handle_tick(
        &mut self,
        session: Session,
        mut measured: Measured,
        policy: &Policy,
        now: Instant,
    ) -> Vec<Action> {
        let silence = 5 * policy.tuning.round + Duration::from_secs(1);
        self.broadcasts.expire(silence, now);
        self.liaison.relays.expire(silence, now);
        self.relay.reports.expire(silence, now);

        let mut actions = Vec::new();
        for (to, content) in self.relay.tick(policy) {
            actions.extend(self.send(session, to, content, now));
        }
        measured.demand.sort_by(|a, b| b.1.reads.accesses.total_cmp(&a.1.reads.accesses));
        measured.demand.truncate(MAX_OWN_GROUPS);
        self.gather(&measured, policy);

        let queue = Queue::new(measured.service_rate);
        self.make_bids(queue, measured.spare_bytes, policy);
        for market in self.markets.values_mut() {
            market.step(policy, now, &mut actions);
        }
        self.make_bids(queue, measured.spare_bytes, policy);
        for (to, content) in [self.broadcast(), self.reports(silence, now)] {
            actions.extend(self.send(session, to, content, now));
        }
        actions
    }

    fn file(&mut self, Announcement { session, sequence, content }: Announcement, now: Instant) {
        match content {
            Content::Broadcast(entries) => self.broadcasts.put(session, sequence, entries, now),
            Content::Reports(reports) => self.relay.reports.put(session, sequence, reports, now),
            Content::Notices(notices) => {
                self.liaison.relays.put(session, sequence, Some(notices), now)
            }
            Content::Invitation => self.liaison.relays.put(session, sequence, None, now),
        }
    }

    /// Keeps a market for each group that anyone has demand for, with everyone's latest word on it.
    fn gather(&mut self, measured: &Measured, policy: &Policy) {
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
        let heard = (self.broadcasts.iter())
            .flat_map(|(peer, entries)| entries.iter().map(move |entry| (peer, entry)));
        let mut by_group: BTreeMap<&GroupName, Vec<(NodeId, &Entry)>> = BTreeMap::new();
        for (node, entry) in own.iter().map(|(node, entry)| (*node, entry)).chain(heard) {
            by_group.entry(&entry.group).or_default().push((node, entry));
        }
        by_group.retain(|_, entries| {
            entries.iter().any(|(_, entry)| entry.reads.accesses + entry.writes.accesses > 0.0)
        });

        let notices: BTreeMap<&GroupName, &Notice> =
            self.liaison.notices().iter().map(|notice| (&notice.group, notice)).collect();

        self.markets.retain(|group, _| by_group.contains_key(group) || notices.contains_key(group));
        let plans = (by_group.iter().map(|(&group, entries)| (group, &entries[0].1.plan)))
            .chain(notices.iter().filter_map(|(&group, it)| Some((group, it.outline.whole()?))));
        for (group, plan) in plans {
            let open = || Market::new(self.me, group.clone(), plan.clone(), self.largest_broadcast);
            self.markets.entry(group.clone()).or_insert_with(open);
        }
        for (group, market) in &mut self.markets {
            let entries = by_group.get(group).map_or(&[][..], Vec::as_slice);
            market.hear(entries, notices.get(group).copied(), measured.links, &policy.prices);
        }
    }

    fn make_bids(&mut self, queue: Queue, spare_bytes: u64, policy: &Policy) {
        let loads = self.markets.values().map(Market::loads).fold(Loads::default(), Loads::plus);
        self.markets
            .values_mut()
            .for_each(|market| market.make_bid(queue, loads, spare_bytes, policy));
    }

    fn broadcast(&self) -> (BTreeSet<NodeId>, Content) {
        let audience = self.markets.values().flat_map(Market::audience);
        let entries = self.markets.values().filter_map(Market::entry).collect();
        (audience.filter(|&node| node != self.me).collect(), Content::Broadcast(entries))
    }

    fn reports(&mut self, silence: Duration, now: Instant) -> (BTreeSet<NodeId>, Content) {
        let relayed = || self.markets.values().filter(|market| market.is_relayed());
        let to =
            self.liaison.recipients(self.me, relayed().flat_map(Market::members), silence, now);
        let mut allowance = Allowance::default();
        (to, Content::Reports(relayed().map(|market| market.report(&mut allowance)).collect()))
    }

    /// A relay is a member too, and what it tells itself needs no network.
    fn send(
        &mut self,
        session: Session,
        mut to: BTreeSet<NodeId>,
        content: Content,
        now: Instant,
    ) -> Option<Action> {
        self.sequence += 1;
        let announcement = Announcement { session, sequence: self.sequence, content };
        if to.remove(&self.me) {
            self.file(announcement.clone(), now);
        }
        (!to.is_empty()).then_some(Action::Announce { to, announcement })
    }
}
