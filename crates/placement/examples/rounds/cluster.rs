//! Every node's rounds in step, and a count of what they send.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use isobar_placement::{
    Action, Announcement, AnnouncementBody, Demand, Link, NodeMeasurements, Plan, RelayUpdate,
    Rounds,
};
use isobar_types::{NodeId, Session};

use crate::scenario::{Machine, Scenario};

const MOST_ROUNDS: usize = 500;

/// Runs every node's rounds in step, on a network that loses nothing.
pub(crate) struct Cluster {
    pub(crate) scenario: Scenario,
    /// As each node last logged its own.
    pub(crate) shares: Vec<f64>,
    nodes: Vec<Rounds>,
    links: Vec<BTreeMap<NodeId, Link>>,
    converged: BTreeSet<usize>,
    in_flight: Vec<(BTreeSet<NodeId>, Announcement)>,
    now: Instant,
}

/// Sums the messages and the time that some rounds took.
#[derive(Default)]
pub(crate) struct Effort {
    pub(crate) rounds: usize,
    pub(crate) messages: usize,
    pub(crate) rows: usize,
    /// Real time in each node's tick.
    pub(crate) time: BTreeMap<usize, Duration>,
}

impl Cluster {
    pub(crate) fn new(scenario: Scenario) -> Self {
        let machines = &scenario.machines;
        let ids = || (0..machines.len() as u32).map(NodeId);
        let links =
            |from: &Machine| ids().zip(machines.iter().map(|to| from.link_to(to))).collect();
        Self {
            shares: vec![0.0; machines.len()],
            nodes: ids().map(Rounds::new).collect(),
            links: machines.iter().map(links).collect(),
            converged: BTreeSet::new(),
            in_flight: Vec::new(),
            now: Instant::now(),
            scenario,
        }
    }

    pub(crate) fn is_converged(&self) -> bool {
        self.converged.len() == self.nodes.len()
    }

    /// Whether no more shares are to be committed.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.nodes.iter().all(|node| node.convergence() == (1, 1))
    }

    pub(crate) fn run(&mut self, rounds: usize, before_each: fn(&mut Scenario)) -> Effort {
        let mut effort = Effort::default();
        for _ in 0..rounds {
            before_each(&mut self.scenario);
            self.round(&mut effort);
        }
        effort
    }

    pub(crate) fn run_until(&mut self, is_done: fn(&Self) -> bool) -> Result<Effort, &'static str> {
        let mut effort = Effort::default();
        while !is_done(self) {
            if effort.rounds == MOST_ROUNDS {
                return Err("the rounds did not settle");
            }
            self.round(&mut effort);
        }
        Ok(effort)
    }

    fn round(&mut self, effort: &mut Effort) {
        effort.rounds += 1;
        self.now += self.scenario.policy.tuning.round;
        for (to, announcement) in std::mem::take(&mut self.in_flight) {
            for node in to {
                self.nodes[node.0 as usize].handle_announcement(announcement.clone(), self.now);
            }
        }
        for node in 0..self.nodes.len() {
            let start = Instant::now();
            let actions = self.tick(node);
            *effort.time.entry(node).or_default() += start.elapsed();
            actions.into_iter().for_each(|action| self.carry_out(node, action, effort));
        }
    }

    fn tick(&mut self, node: usize) -> Vec<Action> {
        let Scenario { policy, group, plan, machines, .. } = &self.scenario;
        let demand = Demand { reads: machines[node].reads, ..Demand::default() };
        let measured = NodeMeasurements {
            service_rate: machines[node].service_rate,
            spare_bytes: plan.bytes,
            links: &self.links[node],
            demand: vec![(group.clone(), demand, plan.clone())],
        };
        let session = Session { node: NodeId(node as u32), number: 1 };
        self.nodes[node].handle_tick(session, measured, policy, self.now)
    }

    fn carry_out(&mut self, node: usize, action: Action, effort: &mut Effort) {
        match action {
            Action::Announce { to, announcement } => {
                effort.messages += to.len();
                effort.rows += to.len() * rows(&announcement.content);
                self.in_flight.push((to, announcement));
            }
            Action::Stepped(progress) => {
                self.shares[node] = progress.share;
                self.converged.remove(&node);
            }
            Action::Converged(progress) => {
                self.shares[node] = progress.share;
                self.converged.insert(node);
            }
            Action::Propose { revision, split, .. } => {
                let plan = &mut self.scenario.plan;
                if plan.revision == revision
                    && let Some(cell) = plan.cells.iter_mut().find(|it| it.split.home == split.home)
                {
                    (plan.revision, cell.split) = (revision + 1, split);
                }
            }
        }
    }
}

fn rows(content: &AnnouncementBody) -> usize {
    let with_plan = |plan: &Plan| {
        1 + plan.cells.iter().map(|it| it.members.len() + it.split.shares.len()).sum::<usize>()
    };
    let of_update = |update: &RelayUpdate| {
        let proposal = update.result.as_ref().and_then(|result| result.proposal.as_ref());
        let proposed = proposal.map_or(0, |(split, _)| split.shares.len());
        with_plan(&update.summary.plan) + update.demand.len() + proposed
    };
    match content {
        AnnouncementBody::Broadcast(entries) => {
            entries.iter().map(|entry| with_plan(&entry.plan)).sum()
        }
        AnnouncementBody::Reports(reports) => {
            reports.iter().map(|it| with_plan(&it.summary.plan)).sum()
        }
        AnnouncementBody::Updates(updates) => updates.iter().map(of_update).sum(),
        AnnouncementBody::Invitation => 0,
    }
}
