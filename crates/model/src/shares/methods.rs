//! The shares that each method proposes for one round.

use super::forest::Forest;
use super::network::Network;
use super::quadratic::QuadraticModel;
use super::{Shares, gradient_step, spread};
use crate::{Error, ErrorKind, check};

/// How often the files take turns on one set of announcements.
const PASSES: usize = 3;

/// Every file takes the step of section 5.2 at once. The step size used without `step` is ours.
pub(super) fn gradient(network: &Network, shares: &Shares, step: Option<f64>) -> Shares {
    let model = QuadraticModel::new(network, shares);
    // All the files move together, so a node's price answers to their total rate.
    let curvature = model.max_curvature() * network.total_rate();
    let step_file = |file| {
        let offers = model.offers(file);
        let safe = || curvature.max(spread(&offers)).recip().min(f64::MAX);
        gradient_step(&offers, step.unwrap_or_else(safe), 1.0)
    };
    (0..shares.len()).map(step_file).collect()
}

/// The shares that minimise the nodes' quadratic models, for all the files together.
///
/// This method is ours. Section 8.2 proposes second derivatives, but gives no algorithm.
pub(super) fn newton(network: &Network, shares: &Shares) -> Shares {
    let mut model = QuadraticModel::new(network, shares);
    let everyone: Vec<usize> = (0..model.nodes.len()).collect();
    for _ in 0..PASSES {
        for file in 0..shares.len() {
            model.step_among(file, &everyone);
        }
        Forest::without_cycles(&mut model).settle();
    }
    model.into_shares()
}

/// Each holder in turn evens out a file among itself and the nodes that it can reach.
///
/// This method is ours. Section 8.2 poses the problem, but gives no algorithm.
pub(super) fn neighbours(network: &Network, shares: &Shares, neighbours: &[Vec<usize>]) -> Shares {
    let mut model = QuadraticModel::new(network, shares);
    for file in 0..shares.len() {
        for centre in 0..neighbours.len() {
            let row = &model.shares[file];
            if row[centre] > 0.0 {
                let partners = reach(neighbours, centre, |node| row[node] == 0.0);
                model.step_among(file, &partners);
            }
        }
    }
    model.into_shares()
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
