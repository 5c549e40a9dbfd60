//! Whether all the drains in a topology can finish together, found by placing every chunk on paper.

use isobar_types::{Chunk, Terms};

use super::space::Space;
use crate::Topology;

pub struct Rehearsal<'a> {
    topology: &'a Topology,
    space: Space<'a>,
    /// That must be fetched elsewhere to keep every chunk at its minimum.
    pub move_bytes: u64,
    /// Of those, the ones that no node has room for.
    pub homeless_bytes: u64,
    /// Chunks on a draining node that have no live holder to fetch them from.
    pub stranded_chunks: u64,
}

impl<'a> Rehearsal<'a> {
    pub fn new(topology: &'a Topology) -> Self {
        Self {
            topology,
            space: Space::new(topology),
            move_bytes: 0,
            homeless_bytes: 0,
            stranded_chunks: 0,
        }
    }

    pub fn consider(&mut self, chunk: &Chunk, terms: &Terms) {
        let holders = || chunk.holders.iter().copied();
        if !holders().any(|holder| self.topology.is_draining(holder)) {
            return;
        }
        if chunk.damaged || !holders().any(|holder| self.topology.is_up(holder)) {
            self.stranded_chunks += 1;
            return;
        }
        let mut usable: Vec<_> =
            holders().filter(|&holder| self.topology.may_hold(holder, terms)).collect();
        for _ in usable.len()..terms.minimum {
            self.move_bytes += u64::from(chunk.length);
            match self.space.stand_in(chunk, &usable, terms) {
                Some(node) => {
                    self.space.promise(node, chunk);
                    usable.push(node);
                }
                None => self.homeless_bytes += u64::from(chunk.length),
            }
        }
    }
}
