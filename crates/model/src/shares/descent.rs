//! Plays rounds, with the safeguard that keeps the cost falling.

use super::market::Market;
use super::network::Network;
use super::problem::Run;
use super::{Problem, Shares, gradient_step, spread};

/// The default tolerance, as a fraction of the cost.
const TOLERANCE: f64 = 1e-9;

/// The cost is flat at the optimum, so it stops falling in floating point while marginals still
/// differ by about this fraction.
const RESOLUTION: f64 = 1e-5;

/// Moves towards what `propose` suggests, round after round, as long as that lowers the cost.
pub(super) fn run(
    problem: &Problem,
    network: &Network,
    propose: impl Fn(&Shares) -> Shares,
) -> Run {
    let cost_of = |shares: &Shares| network.cost(&network.traffic(shares));
    let even = vec![problem.scaled(&problem.service_rates); problem.files.len()];
    // Even shares load every node alike, so they are feasible whenever anything is.
    let (mut shares, mut cost) = approach(&even, problem.start(), f64::INFINITY, cost_of)
        .unwrap_or_else(|| (even.clone(), cost_of(&even)));
    let mut costs = vec![cost];

    let converged = loop {
        let market = Market::new(network, &shares);
        let spreads = (0..shares.len()).map(|file| spread(&market.offers(file)));
        if spreads.fold(0.0, f64::max) < problem.tolerance.unwrap_or(TOLERANCE * cost) {
            break true;
        }
        if costs.len() > problem.round_limit() {
            break false;
        }
        let Some(better) = approach(&shares, propose(&shares), cost, cost_of) else {
            break market.imbalance() <= RESOLUTION;
        };
        (shares, cost) = better;
        costs.push(cost);
    };
    Run { shares, costs, converged }
}

/// Every file takes the paper's step at once.
pub(super) fn gradient(network: &Network, shares: &Shares, step: Option<f64>) -> Shares {
    let market = Market::new(network, shares);
    let step_file = |file| {
        let offers = market.offers(file);
        // All the files move together, so a node's price answers to their total rate.
        let safe = || (market.stiffness() * network.total_rate()).max(spread(&offers)).recip();
        gradient_step(&offers, step.unwrap_or_else(|| safe().min(f64::MAX)), 1.0)
    };
    (0..shares.len()).map(step_file).collect()
}

/// Halves the way from `from` to `goal` until the cost there is below `to_beat`.
fn approach(
    from: &Shares,
    mut goal: Shares,
    to_beat: f64,
    cost_of: impl Fn(&Shares) -> f64,
) -> Option<(Shares, f64)> {
    for _ in 0..f64::MANTISSA_DIGITS {
        let cost = cost_of(&goal);
        if cost < to_beat {
            return Some((goal, cost));
        }
        for (goal, from) in goal.iter_mut().flatten().zip(from.iter().flatten()) {
            *goal = goal.midpoint(*from);
        }
    }
    None
}
