//! All the nodes: what the catalog records of them, joined with what they report.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use isobar_catalog::{ClusterState, Error, FailureDomain, Usage, View};
use isobar_placement::{Demand, Hazard, Member, Reliability, Restrictions, Room, Topology};
use isobar_types::{
    BucketName, ChunkId, Constraints, Controls, GroupName, History, Label, Node, NodeId, Policy,
    Rules, Session,
};

use super::{
    demand::DemandTable,
    state::{Health, HeartbeatEffects, NodeReport, NodeState},
};

/// Tracks each node's health, room and demand, and gives placement its picture of the cluster.
pub(crate) struct NodeTracker {
    policy: Policy,
    cluster_state: ClusterState,
    usage: BTreeMap<NodeId, Usage>,
    histories: BTreeMap<FailureDomain, History>,
    states: BTreeMap<NodeId, NodeState>,
    demand: DemandTable,
    /// It is built when first needed after a refresh or a heartbeat.
    topology: Option<Arc<Topology>>,
}

/// Holds how often nodes and sites fail across the cluster, as the prior for each one's own rate.
pub(crate) struct FailureRates {
    pub(crate) of_nodes: Reliability,
    of_sites: Reliability,
}

impl NodeTracker {
    pub(crate) fn new(policy: Policy) -> Self {
        Self {
            policy,
            cluster_state: ClusterState::default(),
            usage: BTreeMap::new(),
            histories: BTreeMap::new(),
            states: BTreeMap::new(),
            demand: DemandTable::default(),
            topology: None,
        }
    }

    /// Takes in the catalog's records. A node whose session has begun or ended starts afresh.
    pub(crate) fn refresh(&mut self, view: &View) -> Result<(), Error> {
        (self.cluster_state, self.usage, self.histories, self.topology) =
            (view.cluster_state()?, view.usage()?, view.histories()?, None);
        for node in view.nodes()? {
            match self.states.get_mut(&node.id()) {
                Some(state) if (state.node.session, state.node.up) == (node.session, node.up) => {
                    state.node = node
                }
                earlier => {
                    let state = NodeState::new(node, earlier.as_deref(), &self.policy.timing);
                    self.demand.forget(state.node.id());
                    self.states.insert(state.node.id(), state);
                }
            }
        }
        Ok(())
    }

    /// Takes in a node's report, and the demand that has changed since its last.
    ///
    /// It returns `None` if the session has ended, or must end because the node has gone back in time.
    pub(crate) fn handle_heartbeat(
        &mut self,
        session: Session,
        report: NodeReport,
        demand_restarts: bool,
        demand: Vec<(GroupName, Demand)>,
    ) -> Option<HeartbeatEffects> {
        let state = self
            .states
            .get_mut(&session.node)
            .filter(|state| state.node.up && state.node.session == session)
            .filter(|state| {
                state.report.as_ref().is_none_or(|last| last.number <= report.number)
            })?;
        let effects = state.handle_heartbeat(report, demand_restarts, &self.policy.timing);
        self.topology = None;
        if demand_restarts {
            self.demand.forget(session.node);
        }
        for (group, demand) in demand {
            self.demand.set(group, session.node, demand);
        }
        Some(effects)
    }

    pub(crate) fn advance(&mut self, elapsed: Duration) {
        self.states.values_mut().for_each(|state| state.advance(elapsed, &self.policy.timing));
    }

    /// Keeps, for each node's next heartbeat, the chunks and bytes that it no longer needs.
    pub(crate) fn add_garbage(
        &mut self,
        released: Vec<(NodeId, ChunkId)>,
        deleted: BTreeMap<(NodeId, BucketName), u64>,
    ) {
        for (node, chunk) in released {
            self.states.entry(node).and_modify(|state| state.add_released(chunk));
        }
        for ((node, bucket), bytes) in deleted {
            self.states.entry(node).and_modify(|state| state.add_deleted(bucket, bytes));
        }
    }

    /// Returns the catalog's record of the cluster as of the last refresh.
    pub(crate) fn cluster_state(&self) -> ClusterState {
        self.cluster_state
    }

    pub(crate) fn controls(&self) -> Controls {
        self.cluster_state.controls
    }

    pub(crate) fn node(&self, node: NodeId) -> Option<&Node> {
        self.states.get(&node).map(|state| &state.node)
    }

    /// Returns all nodes but those that have been removed.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.states.values().map(|state| &state.node).filter(|node| !node.removed)
    }

    pub(crate) fn name(&self, node: NodeId) -> String {
        self.node(node).map_or_else(|| format!("#{}", node.0), |node| node.name.to_string())
    }

    pub(crate) fn site(&self, node: NodeId) -> String {
        self.node(node).map(|node| node.site.to_string()).unwrap_or_default()
    }

    pub(crate) fn report(&self, node: NodeId) -> Option<&NodeReport> {
        self.states.get(&node)?.report.as_ref()
    }

    pub(crate) fn usage(&self, node: NodeId) -> Usage {
        self.usage.get(&node).copied().unwrap_or_default()
    }

    /// Returns the bytes that the catalog lists on all the disks that a node has had.
    pub(crate) fn held_bytes(&self, name: &Label) -> u64 {
        self.nodes()
            .filter(|disk| disk.name == *name)
            .map(|disk| self.usage(disk.id()).held_bytes)
            .sum()
    }

    pub(crate) fn demand(&self) -> &DemandTable {
        &self.demand
    }

    pub(crate) fn health(&self, node: NodeId) -> Health {
        self.states.get(&node).map_or(Health::Dead, |state| state.health(&self.policy.timing))
    }

    pub(crate) fn is_sick(&self, node: NodeId) -> bool {
        self.health(node) == Health::Up && self.states.get(&node).is_some_and(NodeState::is_sick)
    }

    /// Returns the nodes that have an open session and have sent no heartbeat for this long.
    pub(crate) fn silent_for(&self, time: Duration) -> Vec<Node> {
        let silent = self.states.values().filter(|state| state.node.up && state.silence >= time);
        silent.map(|state| state.node.clone()).collect()
    }

    /// Whether every node has reported, and said what it holds, or had time to.
    pub(crate) fn have_all_reported(&self) -> bool {
        self.states.iter().all(|(&node, state)| {
            state.report.is_some() && !state.node.awaits_rollback_report
                || state.is_sick()
                || self.health(node) != Health::Up
        })
    }

    /// Returns what holds placement back just now. The silent, the sick and those on probation are unstable.
    pub(crate) fn restrictions(&self) -> Restrictions {
        let silent: BTreeSet<NodeId> = self
            .states
            .keys()
            .copied()
            .filter(|&node| self.health(node) == Health::Silent)
            .collect();
        let suspect =
            self.states.iter().filter(|(_, state)| state.is_on_probation() || state.is_sick());
        let unstable = suspect.map(|(&node, _)| node).chain(silent.iter().copied()).collect();
        Restrictions { paused: self.controls().paused, silent, unstable }
    }

    /// Returns what a bucket's rules come to with these nodes.
    pub(crate) fn constraints(&self, rules: &Rules) -> Constraints {
        rules.constraints(&self.nodes().cloned().collect::<Vec<_>>())
    }

    pub(crate) fn failure_rates(&self) -> FailureRates {
        let [of_nodes, of_sites] = [true, false].map(|is_node| {
            let histories = self
                .histories
                .iter()
                .filter(|(domain, _)| matches!(domain, FailureDomain::Node(_)) == is_node);
            Reliability::new(histories.map(|(_, history)| history), &self.policy.tuning)
        });
        FailureRates { of_nodes, of_sites }
    }

    /// Returns how a node or site has failed, and how it is expected to.
    pub(crate) fn failures(
        &self,
        domain: &FailureDomain,
        rates: &FailureRates,
    ) -> (History, Hazard) {
        let history = self.histories.get(domain).copied().unwrap_or_default();
        let prior = match domain {
            FailureDomain::Node(_) => &rates.of_nodes,
            FailureDomain::Site(_) => &rates.of_sites,
        };
        (history, prior.of(&history))
    }

    pub(crate) fn topology(&mut self) -> Arc<Topology> {
        let topology = self.topology.take().unwrap_or_else(|| {
            let rates = self.failure_rates();
            let members =
                self.states.iter().map(|(&node, state)| (node, self.member(state, &rates)));
            Arc::new(Topology { members: members.collect(), prices: self.policy.prices })
        });
        self.topology.insert(topology).clone()
    }

    fn member(
        &self,
        state @ NodeState { node, report, .. }: &NodeState,
        rates: &FailureRates,
    ) -> Member {
        let assigned_bytes = self.usage(node.id()).assigned_bytes;
        // A node that has not reported is taken to have room for what it has, and no more.
        let report = report.clone().unwrap_or_else(|| NodeReport {
            used_bytes: assigned_bytes,
            service_rate: f64::INFINITY,
            ..NodeReport::default()
        });
        // A sick node takes nothing, and after a while gives up what it has, if another can take it.
        let free_bytes = if state.is_sick() { 0 } else { report.free_bytes };
        let is_evacuated = state.is_long_sick(&self.policy.timing)
            && self.states.values().any(|other| other.node.up && !other.is_sick());
        let [used, free, assigned, reserved] =
            [report.used_bytes, free_bytes, assigned_bytes, report.reserved_bytes]
                .map(|bytes| bytes as f64);
        Member {
            site: node.site.clone(),
            up: node.up,
            draining: node.draining || is_evacuated,
            room: Room { used, free, assigned, reserved },
            service_rate: report.service_rate,
            links: report.links,
            demand_known: report.demand_known,
            hazard: self.failures(&FailureDomain::Node(node.name.clone()), rates).1,
            site_hazard: self.failures(&FailureDomain::Site(node.site.clone()), rates).1,
        }
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::Timing;

    use super::*;
    use crate::leader::testing::{report, tracker};

    const FIRST: Session = Session { node: NodeId(1), number: 1 };

    fn is_accepted(tracker: &mut NodeTracker, session: Session, report: NodeReport) -> bool {
        tracker.handle_heartbeat(session, report, false, Vec::new()).is_some()
    }

    #[test]
    fn a_heartbeat_is_refused_from_another_session_or_with_a_number_that_has_gone_back() {
        let mut tracker = tracker(&["a"]);
        let numbered = |number| NodeReport { number, ..report() };
        assert!(is_accepted(&mut tracker, FIRST, numbered(5)));
        assert!(!is_accepted(&mut tracker, FIRST, numbered(4)));
        assert!(!is_accepted(&mut tracker, Session { number: 2, ..FIRST }, numbered(6)));
    }

    #[test]
    fn a_node_that_never_reports_is_waited_for_one_lease_and_is_then_unstable() {
        let mut tracker = tracker(&["a", "b"]);
        assert!(is_accepted(&mut tracker, FIRST, report()) && !tracker.have_all_reported());
        tracker.advance(Timing::default().lease);
        assert!(is_accepted(&mut tracker, FIRST, report()) && tracker.have_all_reported());
        let Restrictions { silent, unstable, .. } = tracker.restrictions();
        assert_eq!([silent, unstable], [[NodeId(2)]; 2].map(BTreeSet::from));
    }

    #[test]
    fn a_sick_node_has_no_room_at_once_and_is_emptied_later_if_another_is_well() {
        for (names, is_emptied) in [(&["a", "b"][..], true), (&["a"], false)] {
            let mut tracker = tracker(names);
            let after = [Duration::ZERO, Timing::default().dead_after].map(|elapsed| {
                tracker.advance(elapsed);
                let sick = NodeReport { sick: Some("read-only".into()), ..report() };
                assert!(is_accepted(&mut tracker, FIRST, sick));
                let member = &tracker.topology().members[&FIRST.node];
                (member.room.free, member.draining)
            });
            assert_eq!(after, [(0.0, false), (0.0, is_emptied)]);
        }
    }
}
