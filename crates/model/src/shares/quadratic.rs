//! The nodes' quadratic models of their delay, and the steps that files take against them.
//!
//! Files share queues (section 5.4), so if each took its own full step they would all rush to the
//! same idle node. Our remedy is that they take turns, and each sees the prices that the announced
//! curvatures predict after the turns before it.

use super::network::Network;
use super::{Offer, Shares, newton_step};

/// Predicts each node's marginal as shares move, from one round's announcements.
pub(super) struct QuadraticModel<'a> {
    pub(super) network: &'a Network,
    pub(super) shares: Shares,
    /// Each node's offer in units of load, where a file's offer is in units of its share.
    pub(super) nodes: Vec<Offer>,
}

impl<'a> QuadraticModel<'a> {
    pub(super) fn new(network: &'a Network, shares: &Shares) -> Self {
        let loads = network.traffic(shares).loads;
        let nodes = network.queues.iter().zip(loads).map(|(queue, load)| Offer {
            share: load,
            marginal: network.delay_weight * queue.marginal(load),
            curvature: network.delay_weight * queue.curvature(load),
            ceiling: load + queue.headroom(load),
        });
        Self { network, shares: shares.clone(), nodes: nodes.collect() }
    }

    pub(super) fn offers(&self, file: usize) -> Vec<Offer> {
        (0..self.nodes.len()).map(|node| self.offer(file, node)).collect()
    }

    /// The fastest that any node's price rises with its load.
    pub(super) fn max_curvature(&self) -> f64 {
        self.nodes.iter().map(|node| node.curvature).fold(0.0, f64::max)
    }

    /// Changes one share, and the node's load and predicted price with it.
    pub(super) fn set_share(&mut self, file: usize, node: usize, share: f64) {
        let added = self.network.rates[file] * (share - self.shares[file][node]);
        self.shares[file][node] = share;
        let node = &mut self.nodes[node];
        node.share += added;
        node.marginal += node.curvature * added;
    }

    /// The marginal is the derivative of equation 1, at the node's predicted price.
    fn offer(&self, file: usize, node: usize) -> Offer {
        let (share, rate) = (self.shares[file][node], self.network.rates[file]);
        let Offer { share: load, marginal, curvature, ceiling } = self.nodes[node];
        Offer {
            share,
            marginal: self.network.access[file][node] + marginal,
            curvature: curvature * rate,
            ceiling: if rate > 0.0 { share + (ceiling - load).max(0.0) / rate } else { 1.0 },
        }
    }

    /// A Newton step on the part of `file` that `partners` hold between them.
    pub(super) fn step_among(&mut self, file: usize, partners: &[usize]) {
        let offers: Vec<Offer> = partners.iter().map(|&node| self.offer(file, node)).collect();
        let held = offers.iter().map(|offer| offer.share).sum();
        for (&node, share) in partners.iter().zip(newton_step(&offers, held)) {
            self.set_share(file, node, share);
        }
    }

    /// The shares, rescaled so that rounding errors do not add up from round to round.
    pub(super) fn into_shares(mut self) -> Shares {
        for row in &mut self.shares {
            let sum: f64 = row.iter().sum();
            row.iter_mut().for_each(|share| *share /= sum);
        }
        self.shares
    }
}
