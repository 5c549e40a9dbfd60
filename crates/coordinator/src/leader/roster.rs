//! The nodes, and what each last reported.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use isobar_placement::{Demand, Link, Member, Topology};
use isobar_types::{ChunkId, ClusterId, GroupName, Node, NodeId, Policy, Session};

/// Hints of garbage that wait for one node's next heartbeat. Past this, it sweeps its disk instead.
const MAX_RELEASED: usize = 65_536;

pub(crate) struct Roster {
    policy: Policy,
    cluster: Option<ClusterId>,
    entries: BTreeMap<NodeId, Entry>,
    demand: HashMap<GroupName, BTreeMap<NodeId, Demand>>,
    topology: Option<Arc<Topology>>,
}

struct Entry {
    node: Node,
    silence: Duration,
    report: Option<Report>,
    has_all_demand: bool,
    released: Vec<ChunkId>,
    must_sweep: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub(crate) used_bytes: u64,
    pub(crate) free_bytes: u64,
    pub(crate) service_rate: f64,
    pub(crate) links: BTreeMap<NodeId, Link>,
    pub(crate) active_groups: u32,
    pub(crate) converged_groups: u32,
    pub(crate) demand_known: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Up,
    Silent,
    Dead,
}

/// What follows from a heartbeat.
pub(crate) struct Heard {
    /// The node is newly usable, or newly able to say that a group is idle.
    pub(crate) review_all: bool,
    pub(crate) restart_demand: bool,
    pub(crate) released: Vec<ChunkId>,
    pub(crate) sweep: bool,
}

impl Roster {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            cluster: None,
            entries: BTreeMap::new(),
            demand: HashMap::new(),
            topology: None,
        }
    }

    pub(super) fn set_nodes(&mut self, cluster: Option<ClusterId>, nodes: Vec<Node>) {
        (self.cluster, self.topology) = (cluster, None);
        for node in nodes {
            if self.node(node.id()) != Some(&node) {
                self.forget_demand(node.id());
                // Hints meant for it may have been lost, with its last session or the last leader.
                let entry = Entry {
                    node,
                    silence: Duration::ZERO,
                    report: None,
                    has_all_demand: false,
                    released: Vec::new(),
                    must_sweep: true,
                };
                self.entries.insert(entry.node.id(), entry);
            }
        }
    }

    pub(crate) fn cluster(&self) -> Option<ClusterId> {
        self.cluster
    }

    pub(crate) fn node(&self, node: NodeId) -> Option<&Node> {
        self.entries.get(&node).map(|entry| &entry.node)
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.entries.values().map(|entry| &entry.node)
    }

    pub(crate) fn name(&self, node: NodeId) -> String {
        self.node(node).map_or_else(|| format!("#{}", node.0), |node| node.name.to_string())
    }

    pub(crate) fn site(&self, node: NodeId) -> String {
        self.node(node).map(|node| node.site.to_string()).unwrap_or_default()
    }

    pub(crate) fn report(&self, node: NodeId) -> Option<&Report> {
        self.entries.get(&node)?.report.as_ref()
    }

    pub(crate) fn health(&self, node: NodeId) -> Health {
        match self.entries.get(&node) {
            Some(entry) if entry.node.up && entry.silence < self.policy.timing.lease => Health::Up,
            Some(entry) if entry.node.up => Health::Silent,
            _ => Health::Dead,
        }
    }

    /// `None` if the session has ended.
    pub(crate) fn hear(
        &mut self,
        session: Session,
        mut report: Report,
        demand_restarts: bool,
        demand: Vec<(GroupName, Demand)>,
    ) -> Option<Heard> {
        let was_silent = self.health(session.node) == Health::Silent;
        let entry = self
            .entries
            .get_mut(&session.node)
            .filter(|entry| entry.node.up && entry.node.session == session)?;
        entry.silence = Duration::ZERO;
        entry.has_all_demand |= demand_restarts;
        report.demand_known &= entry.has_all_demand;
        let is_news = |last: &Report| report.demand_known && !last.demand_known;
        let heard = Heard {
            review_all: was_silent || entry.report.as_ref().is_none_or(is_news),
            restart_demand: !entry.has_all_demand,
            released: std::mem::take(&mut entry.released),
            sweep: std::mem::take(&mut entry.must_sweep),
        };
        (entry.report, self.topology) = (Some(report), None);

        if demand_restarts {
            self.forget_demand(session.node);
        }
        for (group, demand) in demand {
            let by_node = self.demand.entry(group.clone()).or_default();
            by_node.insert(session.node, demand);
            by_node.retain(|_, demand| *demand != Demand::default());
            if by_node.is_empty() {
                self.demand.remove(&group);
            }
        }
        Some(heard)
    }

    /// Returns the nodes that have now been silent for too long.
    pub(super) fn let_time_pass(&mut self, elapsed: Duration) -> Vec<Node> {
        self.entries.values_mut().for_each(|entry| entry.silence += elapsed);
        let overdue =
            |entry: &&Entry| entry.node.up && entry.silence >= self.policy.timing.dead_after;
        self.entries.values().filter(overdue).map(|entry| entry.node.clone()).collect()
    }

    /// Whether every node has reported, or had time to.
    pub(super) fn is_complete(&self) -> bool {
        self.entries
            .iter()
            .all(|(&node, entry)| entry.report.is_some() || self.health(node) != Health::Up)
    }

    pub(super) fn silent_nodes(&self) -> BTreeSet<NodeId> {
        self.entries.keys().copied().filter(|&node| self.health(node) == Health::Silent).collect()
    }

    pub(super) fn release(&mut self, holdings: Vec<(NodeId, ChunkId)>) {
        for (node, chunk) in holdings {
            match self.entries.get_mut(&node) {
                Some(entry) if entry.released.len() < MAX_RELEASED => entry.released.push(chunk),
                Some(entry) => entry.must_sweep = true,
                None => {}
            }
        }
    }

    pub(super) fn demand(&self, group: &GroupName) -> BTreeMap<NodeId, Demand> {
        self.demand.get(group).cloned().unwrap_or_default()
    }

    pub(crate) fn topology(&mut self) -> Arc<Topology> {
        let member = |Entry { node, report, .. }: &Entry| {
            let Report { free_bytes, service_rate, links, demand_known, .. } =
                report.clone().unwrap_or_default();
            let service_rate = if service_rate > 0.0 { service_rate } else { f64::INFINITY };
            (
                node.id(),
                Member {
                    site: node.site.clone(),
                    up: node.up,
                    free_bytes,
                    service_rate,
                    links,
                    demand_known,
                },
            )
        };
        let build = || {
            Arc::new(Topology {
                members: self.entries.values().map(member).collect(),
                prices: self.policy.prices,
            })
        };
        self.topology.get_or_insert_with(build).clone()
    }

    fn forget_demand(&mut self, node: NodeId) {
        self.demand.retain(|_, by_node| {
            by_node.remove(&node);
            !by_node.is_empty()
        });
    }
}
