//! Whether all the drains in a topology can finish together, found by a dry run over every chunk.

use isobar_types::{Chunk, Constraints};

use super::free_space::FreeSpace;
use crate::Topology;

/// Counts the bytes that the drains must move, and what would keep them from finishing.
pub struct DrainEstimate<'a> {
    topology: &'a Topology,
    space: FreeSpace<'a>,
    /// The bytes that must be fetched elsewhere to keep every chunk at its minimum.
    pub move_bytes: u64,
    /// The part of `move_bytes` that no node has room for.
    pub homeless_bytes: u64,
    /// Chunks on a draining node that have no live holder to fetch them from.
    pub stranded_chunks: u64,
}

impl<'a> DrainEstimate<'a> {
    pub fn new(topology: &'a Topology) -> Self {
        Self {
            topology,
            space: FreeSpace::new(topology),
            move_bytes: 0,
            homeless_bytes: 0,
            stranded_chunks: 0,
        }
    }

    pub fn consider(&mut self, chunk: &Chunk, constraints: &Constraints) {
        let holders = || chunk.holders.iter().copied();
        if !holders().any(|holder| self.topology.is_draining(holder)) {
            return;
        }
        if chunk.damaged || !holders().any(|holder| self.topology.is_up(holder)) {
            self.stranded_chunks += 1;
            return;
        }
        let mut usable: Vec<_> =
            holders().filter(|&holder| self.topology.may_hold(holder, constraints)).collect();
        for _ in usable.len()..constraints.minimum {
            self.move_bytes += u64::from(chunk.length);
            match self.space.fallback_node(chunk, &usable, constraints) {
                Some(node) => {
                    self.space.claim(node, chunk);
                    usable.push(node);
                }
                None => self.homeless_bytes += u64::from(chunk.length),
            }
        }
    }
}
