//! The process for identical nodes, whose states merge into counts of holders and of nodes down.
//!
//! The merging is that of section V.4, and meets the condition in equation 5.73. While a node is
//! down, the thesis also merges the states with no copy and with one (equation 5.79); we do not.

use super::iteration::Process;
use super::problem::Feasibility;
use super::table::mix;
use super::{Problem, State};

/// Solves the process on counts. Each pair of counts stands for the state with the holders first
/// and the nodes that are down last.
pub(super) struct Merged<'a> {
    problem: &'a Problem,
    nodes: usize,
    link_cost: f64,
    restore_cost: f64,
    /// By the number of nodes at risk, the chance of each number of failures.
    failures: Vec<Vec<f64>>,
    /// By the number of nodes down, the chance of each number of recoveries.
    recoveries: Vec<Vec<f64>>,
}

/// The set of the lowest `count` nodes.
pub(super) fn first(count: usize) -> u64 {
    ((1_u128 << count) - 1) as u64
}

impl<'a> Merged<'a> {
    pub(super) fn new(problem: &'a Problem) -> Self {
        let nodes = problem.nodes();
        Self {
            problem,
            nodes,
            link_cost: problem.link_cost[0][nodes - 1],
            restore_cost: problem.or_zeros(&problem.restore_cost)[0],
            failures: binomials(nodes, problem.or_zeros(&problem.failure)[0]),
            recoveries: binomials(nodes, problem.or_zeros(&problem.recovery)[0]),
        }
    }

    /// Equation 4.20c, for identical nodes.
    fn running_cost(&self, rate: f64, holders: usize, working: usize) -> f64 {
        let readers = if holders == 0 { 0 } else { working - holders };
        holders as f64 * self.problem.storage_cost[0] + readers as f64 * rate * self.link_cost
    }

    /// The expected cost of the updates to one holder (R in equation 4.29), for identical nodes.
    fn update_cost(&self, rate: f64, working: usize) -> f64 {
        let senders = working.saturating_sub(1);
        let alone = self.failures[senders][senders] * self.recoveries[self.nodes - working][0];
        let sent = senders as f64 * self.problem.update_ratio[0] * rate * self.link_cost;
        sent * self.failures[1][0] * (1.0 - alone)
    }

    /// By number of holders, the expected cost to go before failures are drawn. `next` has the
    /// next step's costs, by nodes down and then by holders.
    fn future(&self, next: &[Vec<f64>], down: usize) -> Vec<f64> {
        let working = self.nodes - down;
        let after_recoveries = |failed: usize| {
            let cost = |holders: usize| {
                expect(&self.recoveries[down], |back| next[down + failed - back][holders])
            };
            (0..=working - failed).map(cost).collect()
        };
        let most_failed = working.min(next.len() - 1);
        let recovered: Vec<Vec<f64>> = (0..=most_failed).map(after_recoveries).collect();
        let after_failures = |holders: usize| {
            expect(&self.failures[holders], |lost| {
                let empty = &self.failures[working - holders];
                expect(empty, |others| recovered[lost + others][holders - lost])
            })
        };
        (0..=working).map(after_failures).collect()
    }

    /// Applies equation 4.29 to counts. With no copy left, the cost is that of equations 4.20a and 4.20b.
    fn sweep_stage(&self, rate: f64, future: &[f64], stage: &mut [State]) {
        let working = stage.len() - 1;
        let update_cost = self.update_cost(rate, working);
        let outcome = |holders: usize| future[holders] + holders as f64 * update_cost;
        let is_allowed = |holders| self.problem.feasibility(first(holders)) == Feasibility::Allowed;
        // By holders wanted and kept: what allowed outcomes add, and the chance of any other.
        let table = |value: &dyn Fn(usize) -> f64| {
            let want_one_more = |row: &Vec<f64>| {
                (row.len() > 1).then(|| row.windows(2).map(|at| mix(at[0], at[1], rate)).collect())
            };
            let certain = (0..=working).map(value).collect();
            std::iter::successors(Some(certain), want_one_more).collect::<Vec<_>>()
        };
        let expected = table(&|holders| if is_allowed(holders) { outcome(holders) } else { 0.0 });
        let unchanged = table(&|holders| f64::from(!is_allowed(holders)));

        stage[0].cost = future.get(1).map_or(future[0], |restored| self.restore_cost + restored);
        for (holders, state) in stage.iter_mut().enumerate().skip(1) {
            let best = ((0..=holders).rev())
                .flat_map(|kept| (0..=working - holders).map(move |wanted| (kept, wanted)))
                .filter(|(kept, wanted)| is_allowed(kept + wanted))
                .map(|(kept, wanted)| {
                    let cost = expected[wanted][kept] + unchanged[wanted][kept] * outcome(holders);
                    (cost, first(kept) | (first(holders + wanted) & !first(holders)))
                })
                .min_by(|a, b| a.0.total_cmp(&b.0));
            let cost = best.map_or(outcome(holders), |(cost, _)| cost);
            state.cost = self.running_cost(rate, holders, working) + cost;
            state.target = best.map(|(_, target)| target);
        }
    }
}

impl Process for Merged<'_> {
    fn last_step(&self, rates: &[f64]) -> Vec<State> {
        let most_down = if self.problem.failure.is_some() { self.nodes } else { 0 };
        let stage = |working: usize| {
            (0..=working).map(move |holders| State {
                holders: first(holders),
                down: first(self.nodes) & !first(working),
                cost: self.running_cost(rates[0], holders, working),
                target: None,
            })
        };
        (0..=most_down).flat_map(|down| stage(self.nodes - down)).collect()
    }

    fn sweep(&mut self, rates: &[f64], states: &mut [State]) {
        let same_down = |a: &State, b: &State| a.down == b.down;
        let costs = |stage: &[State]| stage.iter().map(|state| state.cost).collect();
        let next: Vec<Vec<f64>> = states.chunk_by(same_down).map(costs).collect();
        for (down, stage) in states.chunk_by_mut(same_down).enumerate() {
            self.sweep_stage(rates[0], &self.future(&next, down), stage);
        }
    }

    fn work(&self) -> f64 {
        let power = if self.problem.failure.is_some() { 4 } else { 3 };
        (self.nodes as f64 + 4.0).powi(power) / 8.0
    }
}

/// Rows 0 to `trials` of the binomial distribution.
fn binomials(trials: usize, chance: f64) -> Vec<Vec<f64>> {
    let one_more = |row: &Vec<f64>| {
        let (same, fewer) = (row.iter().chain(&[0.0]), [0.0].iter().chain(row));
        Some(same.zip(fewer).map(|(&same, &fewer)| mix(same, fewer, chance)).collect())
    };
    std::iter::successors(Some(vec![1.0]), one_more).take(trials + 1).collect()
}

/// The mean of `value` over the counts that can occur.
fn expect(chances: &[f64], value: impl Fn(usize) -> f64) -> f64 {
    let possible = chances.iter().enumerate().filter(|&(_, &chance)| chance > 0.0);
    possible.map(|(count, chance)| chance * value(count)).sum()
}
