//! The room that is really free, less what the orders so far will take.

use std::collections::BTreeMap;

use isobar_types::{Chunk, NodeId, Terms};

use super::Urgency;
use crate::Topology;

pub(super) struct Space<'a> {
    topology: &'a Topology,
    promised_bytes: BTreeMap<NodeId, f64>,
}

impl<'a> Space<'a> {
    pub(super) fn new(topology: &'a Topology) -> Self {
        Self { topology, promised_bytes: BTreeMap::new() }
    }

    pub(super) fn can_take(
        &self,
        node: NodeId,
        chunk: &Chunk,
        terms: &Terms,
        urgency: Urgency,
    ) -> bool {
        let reserved =
            if urgency == Urgency::Optional { self.topology.room(node).reserved } else { 0.0 };
        self.topology.may_hold(node, terms)
            && !chunk.holders.contains(&node)
            && self.left(node) - reserved > f64::from(chunk.length)
    }

    /// Any node at all for a copy that is required: in a new site if possible, and then the emptiest.
    pub(super) fn stand_in(
        &self,
        chunk: &Chunk,
        usable: &[NodeId],
        terms: &Terms,
    ) -> Option<NodeId> {
        let is_new_site = |node: NodeId| {
            usable.iter().all(|&holder| self.topology.site(holder) != self.topology.site(node))
        };
        (self.topology.members.keys().copied())
            .filter(|node| {
                !usable.contains(node) && self.can_take(*node, chunk, terms, Urgency::Required)
            })
            .max_by(|&a, &b| {
                is_new_site(a).cmp(&is_new_site(b)).then(self.left(a).total_cmp(&self.left(b)))
            })
    }

    pub(super) fn promise(&mut self, node: NodeId, chunk: &Chunk) {
        *self.promised_bytes.entry(node).or_default() += f64::from(chunk.length);
    }

    fn left(&self, node: NodeId) -> f64 {
        self.topology.room(node).free - self.promised_bytes.get(&node).unwrap_or(&0.0)
    }
}
