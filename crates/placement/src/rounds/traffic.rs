//! What a group's demand would cost at one node.

use std::collections::BTreeMap;

use isobar_types::{NodeId, Prices};

use super::NodeDemand;
use crate::{Cell, Flow, Link, demand::pool};

/// Prices the cell's reads and everyone's writes, as if this node served them all.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) reads: f64,
    pub(super) accesses: f64,
    /// Dollars a second in link costs, were the whole copy here (λ·C_i in section 4), and the standard
    /// error of that.
    pub(super) link_cost: f64,
    pub(super) link_cost_error: f64,
    /// Dollars to bring the whole copy here.
    pub(super) move_cost: f64,
}

/// Lists the reads and writes that one cell serves, by the node at which they arrive.
pub(super) struct Flows {
    reads: Vec<(NodeId, Flow)>,
    writes: Vec<(NodeId, Flow)>,
}

impl Flows {
    pub(super) fn new(cell: &Cell, sources: &[NodeDemand]) -> Self {
        let (readers, mut reads): (Vec<NodeId>, Vec<Flow>) = (sources.iter())
            .filter(|source| cell.members.binary_search(&source.node).is_ok())
            .map(|source| (source.node, source.reads))
            .unzip();
        pool(&mut reads);
        Self {
            reads: readers.into_iter().zip(reads).collect(),
            writes: sources.iter().map(|source| (source.node, source.writes)).collect(),
        }
    }

    pub(super) fn accesses(&self) -> f64 {
        self.busy().map(|(_, flow)| flow.accesses).sum()
    }

    fn busy(&self) -> impl Iterator<Item = (NodeId, Flow)> {
        self.reads.iter().chain(&self.writes).copied().filter(|(_, flow)| flow.accesses > 0.0)
    }
}

impl Traffic {
    /// Nothing while a link is still unmeasured, since any bid would be a guess.
    pub(super) fn at(
        me: NodeId,
        cell: &Cell,
        bytes: u64,
        sources: &[NodeDemand],
        links: &BTreeMap<NodeId, Link>,
        prices: &Prices,
    ) -> Self {
        let link = |node: &NodeId| {
            if *node == me { Some(Link::default()) } else { links.get(node).copied() }
        };
        let flows = Flows::new(cell, sources);
        let costs: Option<Vec<(Flow, f64)>> = (flows.busy())
            .map(|(node, flow)| Some((flow, link(&node)?.access_cost_per_second(flow, prices))))
            .collect();
        let Some(costs) = costs else { return Self::default() };
        let accesses = flows.accesses();
        let link_cost: f64 = costs.iter().map(|(_, cost)| cost).sum();
        let deviation = |(flow, cost): &(Flow, f64)| {
            (cost - link_cost * flow.accesses / accesses) * flow.relative_error()
        };
        let moving = |link: Link| link.move_cost(bytes as f64, prices);
        Self {
            reads: flows.reads.iter().map(|(_, flow)| flow.accesses).sum(),
            accesses,
            link_cost,
            link_cost_error: costs.iter().map(deviation).fold(0.0, f64::hypot),
            move_cost: cell.split.shares.keys().filter_map(link).map(moving).fold(0.0, f64::max),
        }
    }
}
