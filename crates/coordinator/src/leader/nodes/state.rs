//! What the leader knows of one node: its silence, its last report, and what it has yet to be told.

use std::{collections::BTreeMap, time::Duration};

use isobar_placement::Link;
use isobar_proto::v1::activity::Bid;
use isobar_types::{BucketName, ChunkId, Node, NodeId, Timing};

/// At most this many hints of garbage wait for one node's next heartbeat. Past this, it sweeps its disk instead.
const MAX_RELEASED: usize = 65_536;

/// Probation doubles with each outage in a row, this many times.
const MAX_DOUBLINGS: u32 = 6;

/// Holds one node's record in the catalog, and what the leader has seen of it since.
pub(super) struct NodeState {
    pub(super) node: Node,
    pub(super) report: Option<NodeReport>,
    pub(super) silence: Duration,
    /// After an outage, what replaced the node's copies is kept for this long, in case it fails again.
    probation: Duration,
    /// How many outages it has had with no long uptime between them.
    recent_outages: u32,
    /// The time since its last outage.
    uptime: Duration,
    /// The time for which its reports have said that it is sick.
    sick_for: Duration,
    /// Whether it has sent this leader all its demand, and not only what has changed.
    has_all_demand: bool,
    pending: HeartbeatEffects,
}

/// Holds what a node says of itself in a heartbeat.
#[derive(Clone, Debug, Default)]
pub(crate) struct NodeReport {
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
    /// Its latest bid in the rounds of each group, which is kept only to be shown.
    pub(crate) bids: BTreeMap<String, Bid>,
}

/// Says whether a node is in touch with the leader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Up,
    /// It has sent no heartbeat for a lease, and has not been declared dead yet.
    Silent,
    Dead,
}

/// Lists what the leader must do, and tell the node, after a heartbeat.
#[derive(Default)]
pub(crate) struct HeartbeatEffects {
    /// The node is newly usable, newly trusted, or newly able to say that a group is idle.
    pub(crate) review_all: bool,
    pub(crate) restart_demand: bool,
    pub(crate) released: Vec<ChunkId>,
    pub(crate) deleted_bytes: BTreeMap<BucketName, u64>,
    /// Hints of garbage may have been lost, so the node should ask about every chunk that it has.
    pub(crate) sweep: bool,
}

impl NodeState {
    /// Makes the state of a node that is new to this leader, or whose session has begun or ended.
    pub(super) fn new(node: Node, earlier: Option<&Self>, timing: &Timing) -> Self {
        let (mut probation, mut recent_outages, mut uptime) = earlier
            .map(|earlier| (earlier.probation, earlier.recent_outages, earlier.uptime))
            .unwrap_or_default();
        if node.up && earlier.is_some_and(|earlier| !earlier.node.up) {
            let probation_after =
                |recent_outages: u32| timing.dead_after * (2 << recent_outages.min(MAX_DOUBLINGS));
            recent_outages =
                if uptime > 10 * probation_after(recent_outages) { 0 } else { recent_outages };
            (probation, recent_outages, uptime) =
                (probation_after(recent_outages), recent_outages + 1, Duration::ZERO);
        }
        // Hints meant for it may have been lost, with its last session or the last leader.
        let pending =
            HeartbeatEffects { review_all: true, sweep: true, ..HeartbeatEffects::default() };
        Self {
            node,
            report: None,
            silence: Duration::ZERO,
            probation,
            recent_outages,
            uptime,
            sick_for: Duration::ZERO,
            has_all_demand: false,
            pending,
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
        self.sick_for >= timing.dead_after
    }

    pub(super) fn advance(&mut self, elapsed: Duration, timing: &Timing) {
        self.silence += elapsed;
        if self.is_sick() && !self.is_long_sick(timing) {
            self.sick_for += elapsed;
            self.pending.review_all |= self.is_long_sick(timing);
        }
        if self.node.up {
            self.pending.review_all |= self.is_on_probation() && self.probation <= elapsed;
            self.probation = self.probation.saturating_sub(elapsed);
            self.uptime += elapsed;
        }
    }

    pub(super) fn handle_heartbeat(
        &mut self,
        mut report: NodeReport,
        demand_restarts: bool,
        timing: &Timing,
    ) -> HeartbeatEffects {
        self.has_all_demand |= demand_restarts;
        report.demand_known &= self.has_all_demand;
        let knows_more =
            report.demand_known && self.report.as_ref().is_none_or(|last| !last.demand_known);
        self.pending.review_all |= knows_more || self.health(timing) == Health::Silent;
        if report.sick.is_some() != self.is_sick() {
            (self.sick_for, self.pending.review_all) = (Duration::ZERO, true);
        }
        (self.silence, self.report) = (Duration::ZERO, Some(report));
        HeartbeatEffects {
            restart_demand: !self.has_all_demand,
            ..std::mem::take(&mut self.pending)
        }
    }

    pub(super) fn add_released(&mut self, chunk: ChunkId) {
        if self.pending.released.len() < MAX_RELEASED {
            self.pending.released.push(chunk);
        } else {
            self.pending.sweep = true;
        }
    }

    pub(super) fn add_deleted(&mut self, bucket: BucketName, bytes: u64) {
        *self.pending.deleted_bytes.entry(bucket).or_default() += bytes;
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::{DiskId, Session};

    use super::*;

    #[test]
    fn probation_doubles_while_a_node_flaps_and_starts_afresh_after_a_long_uptime() {
        let (timing, name) = (Timing::default(), "a".parse::<isobar_types::Label>().unwrap());
        let session = Session { node: NodeId(1), number: 1 };
        let node = |up| Node {
            up,
            ..Node::new(session, DiskId(1), name.clone(), name.clone(), "".into())
        };
        let mut state = NodeState::new(node(true), None, &timing);
        state = NodeState::new(node(true), Some(&state), &timing);
        assert!(!state.is_on_probation(), "a reboot is no outage");
        let minutes = [1, 1, 1, 100_000].map(|up_minutes| {
            state.advance(Duration::from_mins(up_minutes), &timing);
            state = NodeState::new(
                node(true),
                Some(&NodeState::new(node(false), Some(&state), &timing)),
                &timing,
            );
            state.probation.as_secs() / 60
        });
        assert_eq!(minutes, [10, 20, 40, 10]);
    }
}
