//! Kurose and Simha's rounds, as one node takes part in them.
//!
//! In each round a node tells its peers, for every busy group, the demand that it sees and what a
//! little more of the copy would cost it. From the latest word of each member it works out the whole
//! cell's next shares, and keeps its own. An announcement is the sender's entire state, so one that
//! is lost, late or repeated does no harm, and shares that do not sum to one are mended by the next step.

mod contest;
mod message;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use isobar_model::shares::Queue;
use isobar_types::{GroupName, NodeId, Policy, Session, Split};

use self::contest::{Contest, Loads};
pub use self::message::{Announcement, Bid, Entry};
use crate::{Demand, Link, Plan};

/// A node brings at most this many of its busiest groups to the rounds.
const MAX_OWN_GROUPS: usize = 512;

/// What a node has measured, as of this round.
pub struct Measured<'a> {
    /// Reads a second.
    pub service_rate: f64,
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
    contests: BTreeMap<GroupName, Contest>,
}

struct Heard {
    at: Instant,
    announcement: Announcement,
}

impl Rounds {
    pub fn new(me: NodeId) -> Self {
        Self { me, sequence: 0, heard: BTreeMap::new(), contests: BTreeMap::new() }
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
        if let Some(contest) = self.contests.get_mut(group) {
            contest.adopt(plan);
        }
    }

    /// How many groups this node is holding rounds on, and how many of those have converged.
    pub fn convergence(&self) -> (usize, usize) {
        let bidding = || self.contests.values().filter(|contest| contest.bid().is_some());
        (bidding().count(), bidding().filter(|contest| contest.is_converged()).count())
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
        self.make_bids(queue, policy);
        for contest in self.contests.values_mut() {
            contest.step(policy, now, &mut actions);
        }
        self.make_bids(queue, policy);
        actions.extend(self.announce(session));
        actions
    }

    /// Keeps a contest for each group that anyone has demand for, with everyone's latest word on it.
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

        self.contests.retain(|group, _| by_group.contains_key(group));
        for (group, entries) in by_group {
            let contest = self.contests.entry(group.clone());
            let contest = contest
                .or_insert_with(|| Contest::new(self.me, group.clone(), entries[0].1.plan.clone()));
            contest.hear(&entries, measured.links, &policy.prices);
        }
    }

    fn make_bids(&mut self, queue: Queue, policy: &Policy) {
        let loads = self.contests.values().map(Contest::loads).fold(Loads::default(), Loads::plus);
        self.contests.values_mut().for_each(|contest| contest.make_bid(queue, loads, policy));
    }

    fn announce(&mut self, session: Session) -> Option<Action> {
        let mut to: BTreeSet<NodeId> = self.contests.values().flat_map(Contest::audience).collect();
        to.remove(&self.me);
        if to.is_empty() {
            return None;
        }
        self.sequence += 1;
        let entries = self.contests.values().filter_map(Contest::entry).collect();
        Some(Action::Announce {
            to,
            announcement: Announcement { session, sequence: self.sequence, entries },
        })
    }
}
