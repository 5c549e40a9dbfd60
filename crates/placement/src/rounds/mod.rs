//! Kurose and Simha's rounds, as one node takes part in them.
//!
//! In each round a node tells its peers, for every busy group, the demand that it sees and what a
//! little more of the copy would cost it. From the latest word of each member it works out the whole
//! cell's next shares, and keeps its own. An announcement is the sender's entire state, so one that
//! is lost, late or repeated does no harm, and shares that do not sum to one are mended by the next step.

mod market;
mod message;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use isobar_model::shares::Queue;
use isobar_types::{GroupName, NodeId, Policy, Session, Split};

use self::market::{Loads, Market};
pub use self::message::{Announcement, Bid, Entry};
use crate::{Demand, Link, Plan};

/// A node brings at most this many of its busiest groups to the rounds.
const MAX_OWN_GROUPS: usize = 512;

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

pub struct Rounds {
    me: NodeId,
    sequence: u64,
    heard: BTreeMap<NodeId, Heard>,
    markets: BTreeMap<GroupName, Market>,
}

struct Heard {
    at: Instant,
    announcement: Announcement,
}

impl Rounds {
    pub fn new(me: NodeId) -> Self {
        Self { me, sequence: 0, heard: BTreeMap::new(), markets: BTreeMap::new() }
    }

    pub fn handle_announcement(&mut self, announcement: Announcement, now: Instant) {
        let order = |announcement: &Announcement| (announcement.session, announcement.sequence);
        let sender = announcement.session.node;
        if sender != self.me
            && self
                .heard
                .get(&sender)
                .is_none_or(|heard| order(&heard.announcement) < order(&announcement))
        {
            self.heard.insert(sender, Heard { at: now, announcement });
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

    /// The reads a second that this node would serve under the shares as advised.
    pub fn load(&self) -> f64 {
        self.markets.values().map(|market| market.loads().advised).fold(0.0, |sum, load| sum + load)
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
        for heard in self
            .heard
            .values_mut()
            .filter(|heard| now.saturating_duration_since(heard.at) > silence)
        {
            heard.announcement.entries.clear();
        }
        measured.demand.sort_by(|a, b| b.1.reads.accesses.total_cmp(&a.1.reads.accesses));
        measured.demand.truncate(MAX_OWN_GROUPS);
        self.gather(&measured, policy);

        let queue = Queue::new(measured.service_rate);
        let mut actions = Vec::new();
        self.make_bids(queue, measured.spare_bytes, policy);
        for market in self.markets.values_mut() {
            market.step(policy, now, &mut actions);
        }
        self.make_bids(queue, measured.spare_bytes, policy);
        actions.extend(self.announce(session));
        actions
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
        let heard = self.heard.iter().flat_map(|(&peer, heard)| {
            heard.announcement.entries.iter().map(move |entry| (peer, entry))
        });
        let mut by_group: BTreeMap<&GroupName, Vec<(NodeId, &Entry)>> = BTreeMap::new();
        for (node, entry) in own.iter().map(|(node, entry)| (*node, entry)).chain(heard) {
            by_group.entry(&entry.group).or_default().push((node, entry));
        }
        by_group.retain(|_, entries| {
            entries.iter().any(|(_, entry)| entry.reads.accesses + entry.writes.accesses > 0.0)
        });

        self.markets.retain(|group, _| by_group.contains_key(group));
        for (group, entries) in by_group {
            let market = self.markets.entry(group.clone());
            let market = market
                .or_insert_with(|| Market::new(self.me, group.clone(), entries[0].1.plan.clone()));
            market.hear(&entries, measured.links, &policy.prices);
        }
    }

    fn make_bids(&mut self, queue: Queue, spare_bytes: u64, policy: &Policy) {
        let loads = self.markets.values().map(Market::loads).fold(Loads::default(), Loads::plus);
        self.markets
            .values_mut()
            .for_each(|market| market.make_bid(queue, loads, spare_bytes, policy));
    }

    fn announce(&mut self, session: Session) -> Option<Action> {
        let mut to: BTreeSet<NodeId> = self.markets.values().flat_map(Market::audience).collect();
        to.remove(&self.me);
        if to.is_empty() {
            return None;
        }
        self.sequence += 1;
        let entries = self.markets.values().filter_map(Market::entry).collect();
        Some(Action::Announce {
            to,
            announcement: Announcement { session, sequence: self.sequence, entries },
        })
    }
}
