//! One node as the leader experiences it: its pulse, its last report, and what it has yet to be told.

use std::{collections::BTreeMap, time::Duration};

use isobar_placement::Link;
use isobar_proto::v1::activity::Bid;
use isobar_types::{BucketName, ChunkId, Node, NodeId, Timing};

/// Hints of garbage that wait for one node's next heartbeat. Past this, it sweeps its disk instead.
const MAX_RELEASED: usize = 65_536;

/// Probation doubles with each outage in a row, this many times.
const MAX_DOUBLINGS: u32 = 6;

pub(super) struct Presence {
    pub(super) node: Node,
    pub(super) report: Option<Report>,
    pub(super) silence: Duration,
    /// After an outage, what replaced the node's copies is kept for this long, in case it fails again.
    probation: Duration,
    /// Outages with no long calm between them, and the time since the last.
    streak: u32,
    calm: Duration,
    /// For how long its reports have said that it is sick.
    sickness: Duration,
    has_all_demand: bool,
    news: Heard,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    /// The heartbeat's number within the session.
    pub(crate) number: u64,
    pub(crate) sick: Option<String>,
    pub(crate) set_aside_chunks: u64,
    pub(crate) set_aside_bytes: u64,
    pub(crate) used_bytes: u64,
    pub(crate) free_bytes: u64,
    pub(crate) reserved_bytes: u64,
    pub(crate) allotted_bytes: BTreeMap<String, u64>,
    pub(crate) growth_bytes_per_second: f64,
    pub(crate) emptied: bool,
    pub(crate) rules_revision: u64,
    pub(crate) service_rate: f64,
    pub(crate) links: BTreeMap<NodeId, Link>,
    pub(crate) active_groups: u32,
    pub(crate) converged_groups: u32,
    pub(crate) demand_known: bool,
    /// By group. Only for showing.
    pub(crate) bids: BTreeMap<String, Bid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Up,
    Silent,
    Dead,
}

/// What follows from a heartbeat.
#[derive(Default)]
pub(crate) struct Heard {
    /// The node is newly usable, newly trusted, or newly able to say that a group is idle.
    pub(crate) review_all: bool,
    pub(crate) restart_demand: bool,
    pub(crate) released: Vec<ChunkId>,
    pub(crate) deleted_bytes: BTreeMap<BucketName, u64>,
    pub(crate) sweep: bool,
}

impl Presence {
    /// For a node that is new to this leader, or whose session has begun or ended.
    pub(super) fn new(node: Node, earlier: Option<&Self>, timing: &Timing) -> Self {
        let (mut probation, mut streak, mut calm) = earlier
            .map(|earlier| (earlier.probation, earlier.streak, earlier.calm))
            .unwrap_or_default();
        if node.up && earlier.is_some_and(|earlier| !earlier.node.up) {
            let term = |streak: u32| timing.dead_after * (2 << streak.min(MAX_DOUBLINGS));
            streak = if calm > 10 * term(streak) { 0 } else { streak };
            (probation, streak, calm) = (term(streak), streak + 1, Duration::ZERO);
        }
        // Hints meant for it may have been lost, with its last session or the last leader.
        let news = Heard { review_all: true, sweep: true, ..Heard::default() };
        Self {
            node,
            report: None,
            silence: Duration::ZERO,
            probation,
            streak,
            calm,
            sickness: Duration::ZERO,
            has_all_demand: false,
            news,
        }
    }

    pub(super) fn health(&self, timing: &Timing) -> Health {
        match self.node.up {
            true if self.silence < timing.lease => Health::Up,
            true => Health::Silent,
            false => Health::Dead,
        }
    }

    pub(super) fn is_on_probation(&self) -> bool {
        self.node.up && !self.probation.is_zero()
    }

    pub(super) fn is_sick(&self) -> bool {
        self.report.as_ref().is_some_and(|report| report.sick.is_some())
    }

    /// Whether it has been sick for as long as a silent node is waited for.
    pub(super) fn is_long_sick(&self, timing: &Timing) -> bool {
        self.sickness >= timing.dead_after
    }

    pub(super) fn let_time_pass(&mut self, elapsed: Duration, timing: &Timing) {
        self.silence += elapsed;
        if self.is_sick() && !self.is_long_sick(timing) {
            self.sickness += elapsed;
            self.news.review_all |= self.is_long_sick(timing);
        }
        if self.node.up {
            self.news.review_all |= self.is_on_probation() && self.probation <= elapsed;
            self.probation = self.probation.saturating_sub(elapsed);
            self.calm += elapsed;
        }
    }

    pub(super) fn hear(
        &mut self,
        mut report: Report,
        demand_restarts: bool,
        timing: &Timing,
    ) -> Heard {
        self.has_all_demand |= demand_restarts;
        report.demand_known &= self.has_all_demand;
        let knows_more =
            report.demand_known && self.report.as_ref().is_none_or(|last| !last.demand_known);
        self.news.review_all |= knows_more || self.health(timing) == Health::Silent;
        if report.sick.is_some() != self.is_sick() {
            (self.sickness, self.news.review_all) = (Duration::ZERO, true);
        }
        (self.silence, self.report) = (Duration::ZERO, Some(report));
        Heard { restart_demand: !self.has_all_demand, ..std::mem::take(&mut self.news) }
    }

    pub(super) fn note_released(&mut self, chunk: ChunkId) {
        if self.news.released.len() < MAX_RELEASED {
            self.news.released.push(chunk);
        } else {
            self.news.sweep = true;
        }
    }

    pub(super) fn note_deleted(&mut self, bucket: BucketName, bytes: u64) {
        *self.news.deleted_bytes.entry(bucket).or_default() += bytes;
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::{DiskId, Session};

    use super::*;

    #[test]
    fn probation_doubles_while_a_node_flaps_and_starts_afresh_after_a_long_calm() {
        let (timing, name) = (Timing::default(), "a".parse::<isobar_types::Label>().unwrap());
        let session = Session { node: NodeId(1), number: 1 };
        let node = |up| Node {
            up,
            ..Node::new(session, DiskId(1), name.clone(), name.clone(), "".into())
        };
        let mut presence = Presence::new(node(true), None, &timing);
        presence = Presence::new(node(true), Some(&presence), &timing);
        assert!(!presence.is_on_probation(), "a reboot is no outage");
        let minutes = [1, 1, 1, 100_000].map(|calm_minutes| {
            presence.let_time_pass(Duration::from_mins(calm_minutes), &timing);
            presence = Presence::new(
                node(true),
                Some(&Presence::new(node(false), Some(&presence), &timing)),
                &timing,
            );
            presence.probation.as_secs() / 60
        });
        assert_eq!(minutes, [10, 20, 40, 10]);
    }
}
