//! One step back through time over every state, without a transition matrix.
//!
//! A sweep is equation 4.29, with the failures of section IV.2. Without them it is equation 4.2.

use super::decision::{Outcome, TargetSolver};
use super::iteration::Process;
use super::problem::Feasibility;
use super::table::{Layout, expect_failures, members, subsets};
use super::{Problem, State};

/// Solves the process on every state. States are listed by the nodes that are down, and then by
/// holders, both in ascending order.
pub(super) struct AllStates<'a> {
    problem: &'a Problem,
    /// For a fixed placement: the nodes to aim at whenever enough of them work.
    aim: Option<u32>,
    layout: Layout,
    failure: Vec<f64>,
    recovery: Vec<f64>,
    restore_cost: Vec<f64>,
    /// What does not change from step to step, for each set of holders.
    holder_sets: Vec<HolderSet>,
    /// The expected cost to go of each state, before failures are drawn.
    future: Vec<f64>,
    solver: TargetSolver,
}

/// Caches what is the same in every step for one set of holders.
struct HolderSet {
    feasibility: Feasibility,
    storage_cost: f64,
    /// The cheapest link from a holder to each node.
    nearest: Vec<f64>,
}

impl<'a> AllStates<'a> {
    pub(super) fn new(problem: &'a Problem, aim: Option<u32>) -> Self {
        let layout = Layout::new(problem.nodes());
        let holder_set = |holders: u32| {
            let links = |to: usize| members(holders).map(move |from| problem.link_cost[from][to]);
            let nearest = |to| links(to).reduce(f64::min).unwrap_or(0.0);
            HolderSet {
                feasibility: problem.feasibility(holders.into()),
                storage_cost: members(holders)
                    .fold(0.0, |sum, node| sum + problem.storage_cost[node]),
                nearest: (0..problem.nodes()).map(nearest).collect(),
            }
        };
        Self {
            problem,
            aim,
            failure: problem.or_zeros(&problem.failure),
            recovery: problem.or_zeros(&problem.recovery),
            restore_cost: problem.or_zeros(&problem.restore_cost),
            holder_sets: subsets(layout.everyone()).map(holder_set).collect(),
            future: vec![0.0; layout.states()],
            solver: TargetSolver::new(problem.nodes(), problem.fewest()),
            layout,
        }
    }

    /// Storage at each holder, and each other working node's reads from its nearest
    /// (equation 4.20c).
    fn running_cost(&self, rates: &[f64], holders: u32, working: u32) -> f64 {
        let HolderSet { storage_cost, nearest, .. } = &self.holder_sets[holders as usize];
        members(working & !holders).fold(*storage_cost, |sum, to| sum + rates[to] * nearest[to])
    }

    /// The expected cost of the updates sent to `holder` (R in equation 4.29). None are charged if
    /// it fails, nor, as in the thesis's program, if it ends the step as the only working node.
    fn update_cost(&self, rates: &[f64], holder: usize, down: u32) -> f64 {
        let Problem { update_ratio, link_cost, .. } = self.problem;
        let senders = members(self.layout.everyone() & !down & !(1 << holder));
        let sent =
            senders.clone().map(|from| update_ratio[from] * rates[from] * link_cost[from][holder]);
        let alone = senders.map(|node| self.failure[node]).product::<f64>()
            * members(down).map(|node| 1.0 - self.recovery[node]).product::<f64>();
        sent.sum::<f64>() * (1.0 - self.failure[holder]) * (1.0 - alone)
    }

    /// The cost to go with no copy left: the cheapest working node restores one (equations 4.20a
    /// and 4.20b).
    fn restoring_cost(&self, working: u32, down: u32) -> f64 {
        let costs = members(working).map(|node| (1 << node, self.restore_cost[node]));
        let (holder, cost) = costs.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0));
        cost + self.future[self.layout.index(holder, down)]
    }

    /// Steps back the states that have the same nodes down, which are decided together.
    fn sweep_stage(&mut self, rates: &[f64], stage: &mut [State]) {
        let down = stage[0].down as u32;
        let working = self.layout.everyone() & !down;
        let updates: Vec<f64> =
            members(working).map(|holder| self.update_cost(rates, holder, down)).collect();
        // A state's place in its stage is its holders as a mask over the working nodes alone.
        let outcome = |(place, holders): (u32, u32)| Outcome {
            cost: self.future[self.layout.index(holders, down)]
                + members(place).map(|bit| updates[bit]).sum::<f64>(),
            feasibility: self.holder_sets[holders as usize].feasibility,
        };
        let outcomes: Vec<Outcome> = (0..).zip(subsets(working)).map(outcome).collect();
        let chances: Vec<f64> = members(working).map(|node| rates[node]).collect();
        let aim = self.aim.and_then(|aim| subsets(working).position(|set| set == aim & working));
        let decisions = match aim.filter(|&aim| outcomes[aim].feasibility == Feasibility::Allowed) {
            Some(aim) => self.solver.follow(&outcomes, &chances, aim),
            None => self.solver.choose(&outcomes, &chances),
        };

        stage[0].cost = self.restoring_cost(working, down);
        for (place, decision) in decisions.into_iter().enumerate().skip(1) {
            let running = self.running_cost(rates, stage[place].holders as u32, working);
            let has_choice = decision.cost.is_finite();
            stage[place].cost =
                running + if has_choice { decision.cost } else { outcomes[place].cost };
            stage[place].target = has_choice.then_some(stage[decision.target].holders);
        }
    }
}

impl Process for AllStates<'_> {
    fn last_step(&self, rates: &[f64]) -> Vec<State> {
        let everyone = self.layout.everyone();
        let fallible = if self.problem.failure.is_some() { everyone } else { 0 };
        let stage = |down: u32| {
            subsets(everyone & !down).map(move |holders| State {
                holders: holders.into(),
                down: down.into(),
                cost: self.running_cost(rates, holders, everyone & !down),
                target: None,
            })
        };
        subsets(fallible).flat_map(stage).collect()
    }

    fn sweep(&mut self, rates: &[f64], states: &mut [State]) {
        for state in &*states {
            self.future[self.layout.index(state.holders as u32, state.down as u32)] = state.cost;
        }
        if self.problem.failure.is_some() {
            expect_failures(&mut self.future, &self.failure, &self.recovery);
        }
        for stage in states.chunk_by_mut(|a, b| a.down == b.down) {
            self.sweep_stage(rates, stage);
        }
    }

    fn work(&self) -> f64 {
        let (base, overhead) = if self.problem.failure.is_some() { (4.0, 3.0) } else { (3.0, 2.0) };
        let nodes = self.problem.nodes() as f64;
        f64::powf(base, nodes) + 20.0 * f64::powf(overhead, nodes)
    }

    fn may_start_with(&self, holders: u64) -> bool {
        self.aim.is_none_or(|aim| holders == aim.into())
    }
}
