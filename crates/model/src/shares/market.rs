//! One round's announcements, and the trades that files make against them.
//!
//! Files share queues, so if each took its own full step they would all rush to the same idle
//! node. Here they take turns, and each sees the prices that the announced curvatures predict
//! after the turns before it.

use super::forest::Forest;
use super::network::Network;
use super::{Offer, Shares, newton_step};
use crate::{Error, ErrorKind, check};

/// How often the files take turns on one set of announcements.
const PASSES: usize = 3;

/// The nodes' quadratic models of their delay, and shares that move against them.
pub(super) struct Market<'a> {
    pub(super) network: &'a Network,
    pub(super) shares: Shares,
    /// Each node's offer in units of load, where a file's offer is in units of its share.
    pub(super) nodes: Vec<Offer>,
}

/// The shares that minimise the nodes' quadratic models, for all the files together.
pub(super) fn newton(network: &Network, shares: &Shares) -> Shares {
    let mut market = Market::new(network, shares);
    let everyone: Vec<usize> = (0..market.nodes.len()).collect();
    for _ in 0..PASSES {
        for file in 0..shares.len() {
            market.trade(file, &everyone);
        }
        Forest::untangle(&mut market).settle();
    }
    market.into_shares()
}

/// Each holder in turn evens out a file among itself and the nodes that it can reach.
pub(super) fn neighbours(network: &Network, shares: &Shares, neighbours: &[Vec<usize>]) -> Shares {
    let mut market = Market::new(network, shares);
    for file in 0..shares.len() {
        for centre in 0..neighbours.len() {
            let row = &market.shares[file];
            if row[centre] > 0.0 {
                let partners = reach(neighbours, centre, |node| row[node] == 0.0);
                market.trade(file, &partners);
            }
        }
    }
    market.into_shares()
}

/// Each node's neighbours, if the edges join all the nodes.
pub(super) fn neighbours_of(edges: &[[usize; 2]], nodes: usize) -> Result<Vec<Vec<usize>>, Error> {
    let mut neighbours = vec![Vec::new(); nodes];
    for (index, &[a, b]) in edges.iter().enumerate() {
        check::node(format_args!("edges[{index}]"), a.max(b), nodes)?;
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let joined = reach(&neighbours, 0, |_| true);
    if let Some(node) = (0..nodes).find(|node| !joined.contains(node)) {
        let reason =
            format!("give no path from node 0 to node {node}, but must join all the nodes");
        return Err(ErrorKind::Invalid.at("edges", reason));
    }
    Ok(neighbours)
}

/// `centre`, its neighbours, and whatever lies beyond neighbours that relay.
fn reach(neighbours: &[Vec<usize>], centre: usize, relays: impl Fn(usize) -> bool) -> Vec<usize> {
    let mut seen = vec![false; neighbours.len()];
    seen[centre] = true;
    let (mut found, mut frontier) = (vec![centre], vec![centre]);
    while let Some(node) = frontier.pop() {
        for &next in &neighbours[node] {
            if !std::mem::replace(&mut seen[next], true) {
                found.push(next);
                frontier.extend(relays(next).then_some(next));
            }
        }
    }
    found
}

impl<'a> Market<'a> {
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
    pub(super) fn stiffness(&self) -> f64 {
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
    fn trade(&mut self, file: usize, partners: &[usize]) {
        let offers: Vec<Offer> = partners.iter().map(|&node| self.offer(file, node)).collect();
        let held = offers.iter().map(|offer| offer.share).sum();
        for (&node, share) in partners.iter().zip(newton_step(&offers, held)) {
            self.set_share(file, node, share);
        }
    }

    /// The shares, rescaled so that rounding errors do not add up from round to round.
    fn into_shares(mut self) -> Shares {
        for row in &mut self.shares {
            let sum: f64 = row.iter().sum();
            row.iter_mut().for_each(|share| *share /= sum);
        }
        self.shares
    }
}
