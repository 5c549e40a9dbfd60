//! Value iteration: backwards over a horizon, or until a steady state settles.

use super::problem::Feasibility;
use super::{Placement, Problem, State};

/// How close the bounds on the cost per step must come, as a fraction of it.
const TOLERANCE: f64 = 1e-10;

/// Moving only part of the way each sweep keeps a periodic process from cycling.
const DAMPING: f64 = 0.9;

/// The operations that a steady state may take to settle: some seconds' worth.
const MOST_OPERATIONS: f64 = 1e9;

/// Lays out the states, and steps them back through time.
pub(super) trait Process {
    /// Every state, with the cost of the last step (equation 3.3). As in section IV.4, that step
    /// pays nothing to restore a lost file.
    fn last_step(&self, rates: &[f64]) -> Vec<State>;

    /// Turns the states' costs into those of one step earlier, and picks that step's targets.
    fn sweep(&mut self, rates: &[f64], states: &mut [State]);

    /// About how many operations a sweep takes.
    fn work(&self) -> f64;

    /// Whether the process may start with these holders, if they are allowed.
    fn may_start_with(&self, _holders: u64) -> bool {
        true
    }
}

/// A policy gives each state its cost and its first target, and names the best start.
pub(super) struct Policy {
    pub(super) states: Vec<State>,
    pub(super) best: Placement,
    pub(super) unsettled: Option<[f64; 2]>,
    pub(super) sweeps: usize,
}

/// Applies equation 4.29 backwards from the last step, or finds the steady state if there is no
/// horizon.
pub(super) fn iterate(problem: &Problem, process: &mut impl Process) -> Policy {
    let Some(steps) = problem.horizon() else { return settle(problem, process) };
    let mut states = process.last_step(problem.rates(steps - 1));
    for step in (0..steps - 1).rev() {
        process.sweep(problem.rates(step), &mut states);
    }
    let State { holders, cost, .. } = states[best_start(problem, process, &states)];
    Policy { states, best: Placement { holders, cost }, unsettled: None, sweeps: steps }
}

/// Relative value iteration. The cost per step lies between the least and the most that any
/// state's cost grows in a sweep, and those bounds close in on it.
///
/// The thesis iterates until the decisions stop changing, and names Howard's algorithm as an
/// alternative (section V.3). The bounds and the damping are our additions.
fn settle(problem: &Problem, process: &mut impl Process) -> Policy {
    let rates = problem.rates(0);
    let most_sweeps = (MOST_OPERATIONS / process.work()).clamp(400.0, 1e6) as usize;
    let mut states = process.last_step(rates);
    let mut sweeps = 0;
    loop {
        let before: Vec<f64> = states.iter().map(|state| state.cost).collect();
        process.sweep(rates, &mut states);
        sweeps += 1;
        let growth: Vec<f64> =
            states.iter().zip(&before).map(|(now, was)| now.cost - was).collect();
        let least = growth.iter().copied().fold(f64::INFINITY, f64::min).max(0.0);
        let most = growth.iter().copied().fold(0.0, f64::max);
        let rounding =
            64.0 * f64::EPSILON * before.iter().fold(0.0, |top, cost| cost.abs().max(top));
        let settled = most - least <= TOLERANCE * most + rounding;

        let start = best_start(problem, process, &states);
        let damped = |index: usize| before[index] + DAMPING * growth[index];
        for (index, state) in states.iter_mut().enumerate() {
            state.cost = damped(index) - damped(start);
        }
        if settled || sweeps == most_sweeps {
            let best = Placement { holders: states[start].holders, cost: growth[start].max(0.0) };
            return Policy { states, best, unsettled: (!settled).then_some([least, most]), sweeps };
        }
    }
}

/// The place of the cheapest allowed state in which every node works.
fn best_start(problem: &Problem, process: &impl Process, states: &[State]) -> usize {
    let is_start = |holders| {
        process.may_start_with(holders) && problem.feasibility(holders) == Feasibility::Allowed
    };
    (states.iter().enumerate())
        .filter(|(_, state)| state.down == 0 && is_start(state.holders))
        .min_by(|(_, a), (_, b)| a.cost.total_cmp(&b.cost))
        .map(|(index, _)| index)
        .expect("the problem's check found an allowed set of holders")
}
