//! The room that is really free, less what the orders so far will take.

use std::collections::BTreeMap;

use isobar_types::{Chunk, Constraints, NodeId};

use super::Urgency;
use crate::Topology;

/// Tracks each node's free space as a plan adds pulls to it.
pub(super) struct FreeSpace<'a> {
    topology: &'a Topology,
    claimed_bytes: BTreeMap<NodeId, f64>,
}

impl<'a> FreeSpace<'a> {
    pub(super) fn new(topology: &'a Topology) -> Self {
        Self { topology, claimed_bytes: BTreeMap::new() }
    }

    pub(super) fn can_take(
        &self,
        node: NodeId,
        chunk: &Chunk,
        constraints: &Constraints,
        urgency: Urgency,
    ) -> bool {
        let reserved =
            if urgency == Urgency::Optional { self.topology.room(node).reserved } else { 0.0 };
        self.topology.may_hold(node, constraints)
            && !chunk.holders.contains(&node)
            && self.left(node) - reserved > f64::from(chunk.length)
    }

    /// Any node at all for a copy that is required: in a new site if possible, and then the emptiest.
    pub(super) fn fallback_node(
        &self,
        chunk: &Chunk,
        usable: &[NodeId],
        constraints: &Constraints,
    ) -> Option<NodeId> {
        let is_new_site = |node: NodeId| {
            usable.iter().all(|&holder| self.topology.site(holder) != self.topology.site(node))
        };
        (self.topology.members.keys().copied())
            .filter(|node| {
                !usable.contains(node)
                    && self.can_take(*node, chunk, constraints, Urgency::Required)
            })
            .max_by(|&a, &b| {
                is_new_site(a).cmp(&is_new_site(b)).then(self.left(a).total_cmp(&self.left(b)))
            })
    }

    pub(super) fn claim(&mut self, node: NodeId, chunk: &Chunk) {
        *self.claimed_bytes.entry(node).or_default() += f64::from(chunk.length);
    }

    fn left(&self, node: NodeId) -> f64 {
        self.topology.room(node).free - self.claimed_bytes.get(&node).unwrap_or(&0.0)
    }
}
