//! The best fixed placement, which is the yardstick for moving copies.

use super::iteration::iterate;
use super::merged::first;
use super::problem::Feasibility;
use super::sweep::AllStates;
use super::{Method, Placement, Problem};

/// The most states, over all placements and sweeps, to evaluate under failures: some seconds' worth.
const MOST_EVALUATIONS: f64 = 1e8;

/// Without failures a fixed placement stays put, so its cost is a plain sum of equation 3.2 and the
/// updates of section IV.1. In the steady state, the best of them is the choice of equation 5.15.
pub(super) fn best_unfailing(problem: &Problem, method: Method) -> Placement {
    let nodes = problem.nodes();
    let steps = problem.horizon().unwrap_or(1);
    // The last step of a horizon pays for no updates.
    let updating_steps = problem.horizon().map_or(1, |steps| steps - 1);
    let requests = |steps: usize| -> Vec<f64> {
        (0..nodes).map(|node| (0..steps).map(|step| problem.rates(step)[node]).sum()).collect()
    };
    let (reads, updating_reads) = (requests(steps), requests(updating_steps));
    let holding_cost = |holder: usize| {
        let sent = |from: usize| {
            problem.update_ratio[from] * updating_reads[from] * problem.link_cost[from][holder]
        };
        let updates: f64 = (0..nodes).filter(|&from| from != holder).map(sent).sum();
        steps as f64 * problem.storage_cost[holder] + updates
    };
    let holding_costs: Vec<f64> = (0..nodes).map(holding_cost).collect();

    let price = |holders: u64| {
        let members: Vec<usize> = (0..nodes).filter(|node| holders >> node & 1 == 1).collect();
        let node_cost = |node: usize| {
            if holders >> node & 1 == 1 {
                return holding_costs[node];
            }
            let links = members.iter().map(|&from| problem.link_cost[from][node]);
            reads[node] * links.fold(f64::INFINITY, f64::min)
        };
        Placement { holders, cost: (0..nodes).map(node_cost).sum() }
    };
    let best = candidates(problem, method).map(price).min_by(|a, b| a.cost.total_cmp(&b.cost));
    best.expect("the problem's check found an allowed set of holders")
}

/// Under failures a fixed placement aims at its nodes whenever enough of them work, and does
/// the best it can otherwise. Each must be evaluated over every state, for about `sweeps` sweeps.
///
/// This definition of a fixed placement under failures is ours.
pub(super) fn best_failing(problem: &Problem, method: Method, sweeps: usize) -> Option<Placement> {
    let evaluations = |placements: usize| {
        3.0_f64.powi(problem.nodes() as i32) * placements as f64 * sweeps as f64
    };
    if evaluations(candidates(problem, method).count()) > MOST_EVALUATIONS {
        return None;
    }
    let (mut best, mut doubtful) = (None::<Placement>, f64::INFINITY);
    for aim in candidates(problem, method) {
        let policy = iterate(problem, &mut AllStates::new(problem, Some(aim as u32)));
        match policy.unsettled {
            Some([least, _]) => doubtful = doubtful.min(least),
            None if best.is_none_or(|best| policy.best.cost < best.cost) => {
                best = Some(policy.best)
            }
            None => {}
        }
    }
    best.filter(|best| best.cost <= doubtful)
}

/// The allowed sets of holders; among identical nodes, one of each size.
fn candidates(problem: &Problem, method: Method) -> impl Iterator<Item = u64> {
    let merged = method == Method::Merged;
    let count = if merged { problem.nodes() } else { (1 << problem.nodes()) - 1 };
    (1..=count)
        .map(move |index| if merged { first(index) } else { index as u64 })
        .filter(|&holders| problem.feasibility(holders) == Feasibility::Allowed)
}
