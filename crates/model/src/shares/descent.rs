//! Plays rounds, with the safeguard that keeps the cost falling.

use super::market::Market;
use super::network::Network;
use super::problem::Run;
use super::{Problem, Shares, gradient_step, spread};

/// The default tolerance, as a fraction of the mean marginal.
const TOLERANCE: f64 = 1e-12;

/// Rounds that can gain no more have converged if the mean marginal is this close to the least.
const RESOLUTION: f64 = 1e-6;

/// A placement, and how far it is from the optimum.
struct Point {
    shares: Shares,
    cost: f64,
    /// The widest of the files' spreads.
    spread: f64,
    /// The mean, over requests, of the marginal where they are served.
    mean_marginal: f64,
    /// The same if each went to its file's cheapest node.
    least_marginal: f64,
}

/// Moves towards what `propose` suggests, round after round, as long as that is an improvement.
pub(super) fn run(
    problem: &Problem,
    network: &Network,
    propose: impl Fn(&Shares) -> Shares,
) -> Run {
    // Even shares load every node alike, so they are feasible whenever anything is.
    let even = vec![problem.scaled(&problem.service_rates); problem.files.len()];
    let even = Point::new(network, even);
    let start = even.approach(network, problem.start(), |point| point.cost.is_finite());
    let mut point = start.unwrap_or(even);
    let mut costs = vec![point.cost];

    let converged = loop {
        if point.spread < problem.tolerance.unwrap_or(TOLERANCE * point.mean_marginal) {
            break true;
        }
        if costs.len() > problem.round_limit() {
            break false;
        }
        let goal = propose(&point.shares);
        let Some(next) = point.approach(network, goal, |next| next.improves_on(&point)) else {
            break point.least_marginal >= (1.0 - RESOLUTION) * point.mean_marginal;
        };
        point = Point { cost: next.cost.min(point.cost), ..next };
        costs.push(point.cost);
    };
    Run { shares: point.shares, costs, converged }
}

/// Every file takes the paper's step at once.
pub(super) fn gradient(network: &Network, shares: &Shares, step: Option<f64>) -> Shares {
    let market = Market::new(network, shares);
    // All the files move together, so a node's price answers to their total rate.
    let stiffness = market.stiffness() * network.total_rate();
    let step_file = |file| {
        let offers = market.offers(file);
        let safe = || stiffness.max(spread(&offers)).recip().min(f64::MAX);
        gradient_step(&offers, step.unwrap_or_else(safe), 1.0)
    };
    (0..shares.len()).map(step_file).collect()
}

impl Point {
    fn new(network: &Network, shares: Shares) -> Self {
        let (market, total_rate) = (Market::new(network, &shares), network.total_rate());
        let cost = network.cost(&network.traffic(&shares));
        let mut point = Self { shares, cost, spread: 0.0, mean_marginal: 0.0, least_marginal: 0.0 };
        for (file, rate) in network.rates.iter().enumerate() {
            let offers = market.offers(file);
            let mean: f64 = offers.iter().map(|offer| offer.share * offer.marginal).sum();
            let least = offers.iter().map(|offer| offer.marginal).fold(f64::MAX, f64::min);
            point.spread = point.spread.max(spread(&offers));
            point.mean_marginal += rate / total_rate * mean;
            point.least_marginal += rate / total_rate * least;
        }
        point
    }

    /// The cost is flat at the optimum, so its changes drown in rounding well before the
    /// marginals agree. From there on, a narrower spread is what counts.
    fn improves_on(&self, other: &Self) -> bool {
        let rounding = 16.0 * f64::EPSILON * other.mean_marginal;
        self.cost < other.cost - rounding
            || (self.cost <= other.cost + rounding && self.spread < 0.999 * other.spread)
    }

    /// Halves the way to `goal` until it reaches a point that will do.
    fn approach(
        &self,
        network: &Network,
        mut goal: Shares,
        will_do: impl Fn(&Self) -> bool,
    ) -> Option<Self> {
        for _ in 0..f64::MANTISSA_DIGITS {
            let point = Self::new(network, goal);
            if will_do(&point) {
                return Some(point);
            }
            goal = point.shares;
            for (goal, from) in goal.iter_mut().flatten().zip(self.shares.iter().flatten()) {
                *goal = goal.midpoint(*from);
            }
        }
        None
    }
}
