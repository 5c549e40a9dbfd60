//! All the nodes: what the catalog records of them, joined with what they report.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use isobar_catalog::{Command, Error, Subject, Totals, Usage, View};
use isobar_placement::{Demand, Hazard, Member, Reliability, Room, Topology};
use isobar_types::{
    BucketName, ChunkId, ClusterId, Controls, GroupName, History, Node, NodeId, Policy, Rules,
    Session, Target, Terms,
};

use super::presence::{Health, Heard, Presence, Report};

pub(crate) struct Roster {
    policy: Policy,
    totals: Totals,
    usage: BTreeMap<NodeId, Usage>,
    histories: BTreeMap<Subject, History>,
    presences: BTreeMap<NodeId, Presence>,
    demand: HashMap<GroupName, BTreeMap<NodeId, Demand>>,
    unrecorded: Unrecorded,
    topology: Option<Arc<Topology>>,
}

/// What has happened that the catalog's history does not have yet.
#[derive(Default)]
struct Unrecorded {
    time: Duration,
    pulled_bytes: u64,
    pulling_seconds: f64,
}

impl Roster {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            totals: Totals::default(),
            usage: BTreeMap::new(),
            histories: BTreeMap::new(),
            presences: BTreeMap::new(),
            demand: HashMap::new(),
            unrecorded: Unrecorded::default(),
            topology: None,
        }
    }

    pub(super) fn absorb(&mut self, view: &View) -> Result<(), Error> {
        (self.totals, self.usage, self.histories, self.topology) =
            (view.totals()?, view.usage()?, view.histories()?, None);
        for node in view.nodes()? {
            match self.presences.get_mut(&node.id()) {
                Some(presence)
                    if (presence.node.session, presence.node.up) == (node.session, node.up) =>
                {
                    presence.node = node
                }
                earlier => {
                    let presence = Presence::new(node, earlier.as_deref(), &self.policy.timing);
                    self.forget_demand(presence.node.id());
                    self.presences.insert(presence.node.id(), presence);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn cluster(&self) -> Option<ClusterId> {
        self.totals.cluster
    }

    pub(crate) fn totals(&self) -> Totals {
        self.totals
    }

    pub(crate) fn controls(&self) -> Controls {
        self.totals.controls
    }

    pub(crate) fn node(&self, node: NodeId) -> Option<&Node> {
        self.presences.get(&node).map(|presence| &presence.node)
    }

    /// All but those that have been removed.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.presences.values().map(|presence| &presence.node).filter(|node| !node.removed)
    }

    pub(crate) fn terms(&self, rules: &Rules) -> Terms {
        rules.terms(&self.nodes().cloned().collect::<Vec<_>>())
    }

    pub(crate) fn name(&self, node: NodeId) -> String {
        self.node(node).map_or_else(|| format!("#{}", node.0), |node| node.name.to_string())
    }

    pub(crate) fn site(&self, node: NodeId) -> String {
        self.node(node).map(|node| node.site.to_string()).unwrap_or_default()
    }

    /// Such as `east-1 60% east-2 40%; west-1 100%`.
    pub(super) fn describe(&self, target: &Target) -> String {
        let copies = target.copies.iter().map(|copy| {
            let shares = copy
                .shares
                .iter()
                .map(|(&node, share)| format!("{} {:.0}%", self.name(node), 100.0 * share));
            shares.collect::<Vec<_>>().join(" ")
        });
        copies.collect::<Vec<_>>().join("; ")
    }

    pub(crate) fn report(&self, node: NodeId) -> Option<&Report> {
        self.presences.get(&node)?.report.as_ref()
    }

    pub(crate) fn usage(&self, node: NodeId) -> Usage {
        self.usage.get(&node).copied().unwrap_or_default()
    }

    pub(crate) fn health(&self, node: NodeId) -> Health {
        self.presences
            .get(&node)
            .map_or(Health::Dead, |presence| presence.health(&self.policy.timing))
    }

    /// Of all nodes, and of all sites.
    pub(crate) fn reliability(&self) -> [Reliability; 2] {
        [true, false].map(|of_nodes| {
            let histories = self
                .histories
                .iter()
                .filter(|(subject, _)| matches!(subject, Subject::Node(_)) == of_nodes);
            Reliability::new(histories.map(|(_, history)| history), &self.policy.tuning)
        })
    }

    pub(crate) fn record_of(
        &self,
        subject: &Subject,
        [nodes, sites]: &[Reliability; 2],
    ) -> (History, Hazard) {
        let history = self.histories.get(subject).copied().unwrap_or_default();
        (history, if matches!(subject, Subject::Node(_)) { nodes } else { sites }.of(&history))
    }

    /// `None` if the session has ended, or must end because the node has gone back in time.
    pub(crate) fn hear(
        &mut self,
        session: Session,
        report: Report,
        demand_restarts: bool,
        demand: Vec<(GroupName, Demand)>,
    ) -> Option<Heard> {
        let presence = self
            .presences
            .get_mut(&session.node)
            .filter(|presence| presence.node.up && presence.node.session == session)
            .filter(|presence| {
                presence.report.as_ref().is_none_or(|last| last.number <= report.number)
            })?;
        let heard = presence.hear(report, demand_restarts, &self.policy.timing);
        self.topology = None;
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
        self.unrecorded.time += elapsed;
        self.presences
            .values_mut()
            .for_each(|presence| presence.let_time_pass(elapsed, &self.policy.timing));
        let overdue = |presence: &&Presence| {
            presence.node.up && presence.silence >= self.policy.timing.dead_after
        };
        self.presences.values().filter(overdue).map(|presence| presence.node.clone()).collect()
    }

    pub(crate) fn note_transfer(&mut self, bytes: u64, seconds: f64) {
        self.unrecorded.pulled_bytes += bytes;
        self.unrecorded.pulling_seconds += seconds;
    }

    /// A transfer is worth recording soon, and mere time only after `period`.
    pub(super) fn has_news(&self, period: Duration) -> bool {
        self.unrecorded.time
            >= if self.unrecorded.pulled_bytes > 0 { self.policy.timing.lease } else { period }
    }

    pub(super) fn take_unrecorded(&mut self) -> Command {
        let Unrecorded { time, pulled_bytes, pulling_seconds } =
            std::mem::take(&mut self.unrecorded);
        Command::Elapse { seconds: time.as_secs_f64(), pulled_bytes, pulling_seconds }
    }

    /// Whether every node has reported, and said what it holds, or had time to.
    pub(crate) fn is_complete(&self) -> bool {
        self.presences.iter().all(|(&node, presence)| {
            presence.report.is_some() && !presence.node.reconciling
                || presence.is_sick()
                || self.health(node) != Health::Up
        })
    }

    pub(super) fn silent_nodes(&self) -> BTreeSet<NodeId> {
        self.presences.keys().copied().filter(|&node| self.health(node) == Health::Silent).collect()
    }

    pub(crate) fn is_sick(&self, node: NodeId) -> bool {
        self.health(node) == Health::Up && self.presences.get(&node).is_some_and(Presence::is_sick)
    }

    /// Those that nothing should be made to depend on just now: the silent, the sick, and those on probation.
    pub(crate) fn shaky_nodes(&self) -> BTreeSet<NodeId> {
        let is_doubtful = |presence: &Presence| presence.is_on_probation() || presence.is_sick();
        let doubtful = self.presences.iter().filter(|(_, presence)| is_doubtful(presence));
        doubtful.map(|(&node, _)| node).chain(self.silent_nodes()).collect()
    }

    pub(super) fn release(
        &mut self,
        holdings: Vec<(NodeId, ChunkId)>,
        deleted: BTreeMap<(NodeId, BucketName), u64>,
    ) {
        for (node, chunk) in holdings {
            self.presences.entry(node).and_modify(|presence| presence.note_released(chunk));
        }
        for ((node, bucket), bytes) in deleted {
            self.presences.entry(node).and_modify(|presence| presence.note_deleted(bucket, bytes));
        }
    }

    pub(crate) fn demand(&self, group: &GroupName) -> BTreeMap<NodeId, Demand> {
        self.demand.get(group).cloned().unwrap_or_default()
    }

    pub(crate) fn all_demand(
        &self,
    ) -> impl Iterator<Item = (&GroupName, &BTreeMap<NodeId, Demand>)> {
        self.demand.iter()
    }

    pub(crate) fn topology(&mut self) -> Arc<Topology> {
        let topology = self.topology.take().unwrap_or_else(|| {
            let reliability = self.reliability();
            let members = self
                .presences
                .iter()
                .map(|(&node, presence)| (node, self.member(presence, &reliability)));
            Arc::new(Topology { members: members.collect(), prices: self.policy.prices })
        });
        self.topology.insert(topology).clone()
    }

    fn member(
        &self,
        presence @ Presence { node, report, .. }: &Presence,
        reliability: &[Reliability; 2],
    ) -> Member {
        let assigned_bytes = self.usage(node.id()).assigned_bytes;
        // A node that has not reported is taken to have room for what it has, and no more.
        let report = report.clone().unwrap_or_else(|| Report {
            used_bytes: assigned_bytes,
            service_rate: f64::INFINITY,
            ..Report::default()
        });
        // A sick node takes nothing, and after a while gives up what it has, if another can take it.
        let free_bytes = if presence.is_sick() { 0 } else { report.free_bytes };
        let is_evacuated = presence.is_long_sick(&self.policy.timing)
            && self.presences.values().any(|other| other.node.up && !other.is_sick());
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
            hazard: self.record_of(&Subject::Node(node.name.clone()), reliability).1,
            site_hazard: self.record_of(&Subject::Site(node.site.clone()), reliability).1,
        }
    }

    fn forget_demand(&mut self, node: NodeId) {
        self.demand.retain(|_, by_node| {
            by_node.remove(&node);
            !by_node.is_empty()
        });
    }
}
