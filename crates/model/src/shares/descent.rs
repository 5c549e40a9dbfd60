//! Plays rounds, with the safeguard that keeps the cost falling.
//!
//! The loop and its stopping rule are those of section 5.2. The paper keeps the cost falling by a
//! bound on the step (theorem 2); we halve a step until the cost falls. Its tolerance is absolute,
//! and our default is a fraction of the mean marginal.

use super::network::Network;
use super::quadratic::QuadraticModel;
use super::{Problem, Shares, spread};

/// The default tolerance, as a fraction of the mean marginal.
const TOLERANCE: f64 = 1e-12;

/// Rounds that can gain no more have converged if the mean marginal is this close to the least.
const RESOLUTION: f64 = 1e-6;

/// Records where the rounds ended, and the cost along the way.
pub(super) struct Run {
    pub(super) shares: Shares,
    /// The cost at the start and after each round.
    pub(super) costs: Vec<f64>,
    pub(super) converged: bool,
}

/// Holds a placement, and how far it is from the optimum.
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

impl Point {
    fn new(network: &Network, shares: Shares) -> Self {
        let (model, total_rate) = (QuadraticModel::new(network, &shares), network.total_rate());
        let cost = network.cost(&network.traffic(&shares));
        let mut point = Self { shares, cost, spread: 0.0, mean_marginal: 0.0, least_marginal: 0.0 };
        for (file, rate) in network.rates.iter().enumerate() {
            let offers = model.offers(file);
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
