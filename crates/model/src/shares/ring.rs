//! Several copies on a one-way ring, where a node reads onward until it has seen a whole file.
//!
//! The layout and its cost are those of section 7.2. As in section 7.3, the step shrinks on
//! oscillation and the best point is kept. We differ in capping a node at one whole copy in every
//! round, where the paper does so at the end, and in scaling the step by the spread.

use super::descent::Run;
use super::network::{Network, Traffic, queues, streams};
use super::{File, Offer, Problem, Queue, Shares, newton_step};
use crate::{Error, ErrorKind};

const FIRST_STEP: f64 = 0.25;
const LAST_STEP: f64 = 1e-7;

/// Marginals jump where a reader's last node changes, and the rounds zigzag along such ridges.
/// A step that shrank faster would die before the end of one.
const SHRINK: f64 = 0.98;

/// Prices layouts of the ring, and searches for a cheap one.
pub(super) struct Ring<'a> {
    problem: &'a Problem,
    network: &'a Network,
    copies: f64,
    /// Continued curves, which lead out of an overload. Reported costs use the exact ones.
    queues: Vec<Queue>,
}

/// A stop is the part of a reader's requests that one node serves.
struct Stop {
    node: usize,
    fraction: f64,
    link_cost: f64,
}

impl<'a> Ring<'a> {
    pub(super) fn new(problem: &'a Problem, network: &'a Network, copies: usize) -> Self {
        let idle = 1.0 - network.total_rate() / problem.service_rates.iter().sum::<f64>();
        Self {
            problem,
            network,
            copies: copies as f64,
            queues: queues(problem, 1.0 - idle / 100.0),
        }
    }

    /// Steps down the marginals, and keeps the best point seen. Rounds count from the first
    /// point that overloads no node.
    pub(super) fn descend(&self, step: Option<f64>) -> Result<Run, Error> {
        let mut step = step.unwrap_or(FIRST_STEP);
        let mut shares: Shares = self.problem.start().iter().map(|row| self.nearest(row)).collect();
        let mut best = Run { shares: Vec::new(), costs: Vec::new(), converged: false };
        let mut previous = f64::INFINITY;
        for _ in 0..=self.problem.round_limit() {
            let traffic = self.traffic(&shares);
            let cost = self.network.cost(&traffic);
            let record = best.costs.last().copied().unwrap_or(f64::INFINITY);
            if cost < record {
                best.shares.clone_from(&shares);
            }
            best.costs.extend(Some(cost.min(record)).filter(|cost| cost.is_finite()));

            let continued = self.network.cost_with(&self.queues, &traffic);
            if continued >= std::mem::replace(&mut previous, continued) {
                step *= SHRINK;
            }
            if step < self.problem.tolerance.unwrap_or(LAST_STEP) {
                best.converged = true;
                break;
            }
            self.advance(&mut shares, &traffic.loads, step);
        }
        if best.costs.is_empty() {
            let reason = "leave a node overloaded in every layout of the ring that was tried";
            return Err(ErrorKind::Unsolved.at("service_rates", reason));
        }
        Ok(best)
    }

    pub(super) fn traffic(&self, shares: &Shares) -> Traffic {
        let mut traffic = Traffic::idle(self.queues.len());
        for (file, row) in self.problem.files.iter().zip(shares) {
            for (reader, rate, links) in streams(self.problem, file) {
                for stop in walk(row, reader, links) {
                    traffic.add(stop.node, rate * stop.fraction, stop.link_cost);
                }
            }
        }
        traffic
    }

    fn advance(&self, shares: &mut Shares, loads: &[f64], step: f64) {
        let price = |(queue, &load): (&Queue, _)| self.network.delay_weight * queue.marginal(load);
        let prices: Vec<f64> = self.queues.iter().zip(loads).map(price).collect();
        for (file, row) in self.problem.files.iter().zip(shares) {
            let marginals = self.marginals(file, row, &prices);
            let nodes = || row.iter().zip(&marginals);
            let givers = nodes().filter(|&(&share, _)| share > 0.0).map(|(_, &marginal)| marginal);
            let takers = nodes().filter(|&(&share, _)| share < 1.0).map(|(_, &marginal)| marginal);
            let spread = givers.fold(f64::MIN, f64::max) - takers.fold(f64::MAX, f64::min);
            if spread > 0.0 {
                let moved = nodes().map(|(share, marginal)| share - step * (marginal / spread));
                *row = self.nearest(&moved.collect::<Vec<_>>());
            }
        }
    }

    /// More share at a node takes requests from the last stop of each walk that passes it.
    ///
    /// Section 7.2 calls for these derivatives without giving them, so the formula is ours.
    fn marginals(&self, file: &File, row: &[f64], prices: &[f64]) -> Vec<f64> {
        let price = |stop: &Stop| stop.link_cost + prices[stop.node];
        let mut marginals = vec![0.0; row.len()];
        for (reader, rate, links) in streams(self.problem, file) {
            let last = walk(row, reader, links).last().as_ref().map_or(0.0, price);
            for stop in walk(row, reader, links) {
                marginals[stop.node] += rate * (price(&stop) - last);
            }
        }
        marginals
    }

    /// The nearest shares that make up all the copies, with at most one whole copy on a node.
    fn nearest(&self, row: &[f64]) -> Vec<f64> {
        let distance = |&share: &f64| Offer { share, marginal: 0.0, curvature: 1.0, ceiling: 1.0 };
        newton_step(&row.iter().map(distance).collect::<Vec<_>>(), self.copies)
    }
}

/// The nodes that `reader` visits, starting with itself.
fn walk(row: &[f64], reader: usize, links: &[Vec<f64>]) -> impl Iterator<Item = Stop> {
    let (mut unseen, mut link_cost) = (1.0_f64, 0.0);
    (reader..row.len()).chain(0..reader).map_while(move |node| {
        let stop =
            (unseen > 0.0).then(|| Stop { node, fraction: row[node].min(unseen), link_cost });
        unseen -= row[node];
        link_cost += links[node][(node + 1) % row.len()];
        stop
    })
}
