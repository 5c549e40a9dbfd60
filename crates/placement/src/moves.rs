//! The fewest transfers that take a group's chunks from where they are to its target.
//!
//! The chunks are seen twice, first to count and then to decide, so a group of any size needs little memory.

use std::collections::BTreeMap;

use isobar_types::{Chunk, ChunkId, NodeId, Split, Target};

use crate::Topology;

/// Orders of each kind from one look at a group. The rest are found by the next.
const MAX_ORDERS: usize = 4096;

/// An imbalance of this fraction of a copy is left alone.
const SLACK: f64 = 0.01;

/// An order for one node to fetch one chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct Pull {
    /// With its live holders only.
    pub chunk: Chunk,
    pub to: NodeId,
    pub replaces: Option<NodeId>,
    /// The chunk has fewer live copies than its minimum.
    pub is_repair: bool,
}

/// The first pass.
pub struct Survey<'a> {
    topology: &'a Topology,
    target: &'a Target,
    minimum: usize,
    bytes: f64,
    held_bytes: BTreeMap<NodeId, f64>,
    short_chunks: u64,
}

/// The second pass, and its result.
pub struct Moves<'a> {
    survey: Survey<'a>,
    reshaped: &'a [NodeId],
    promised_bytes: BTreeMap<NodeId, u64>,
    pub pulls: Vec<Pull>,
    /// Holders that no copy needs.
    pub releases: Vec<(NodeId, ChunkId)>,
}

impl<'a> Survey<'a> {
    pub fn new(topology: &'a Topology, target: &'a Target, minimum: usize) -> Self {
        Self { topology, target, minimum, bytes: 0.0, held_bytes: BTreeMap::new(), short_chunks: 0 }
    }

    pub fn count(&mut self, chunk: &Chunk) {
        let live = self.live_holders(chunk);
        self.bytes += f64::from(chunk.length);
        self.short_chunks += u64::from(live.len() < self.minimum);
        for holder in self.target.copies.iter().filter_map(|copy| keeper(copy, &live)) {
            *self.held_bytes.entry(holder).or_default() += f64::from(chunk.length);
        }
    }

    /// Chunks with fewer live copies than the minimum.
    pub fn short_chunks(&self) -> u64 {
        self.short_chunks
    }

    /// Chunks move within a copy only if its home is among `reshaped`.
    pub fn into_moves(self, reshaped: &'a [NodeId]) -> Moves<'a> {
        Moves {
            survey: self,
            reshaped,
            promised_bytes: BTreeMap::new(),
            pulls: Vec::new(),
            releases: Vec::new(),
        }
    }

    fn live_holders(&self, chunk: &Chunk) -> Vec<NodeId> {
        chunk.holders.iter().copied().filter(|&holder| self.topology.is_up(holder)).collect()
    }

    fn shortfall(&self, copy: &Split, node: NodeId) -> f64 {
        copy.share(node) * self.bytes - self.held_bytes.get(&node).copied().unwrap_or(0.0)
    }
}

impl Moves<'_> {
    pub fn consider(&mut self, chunk: &Chunk) {
        let Survey { target, minimum, topology, .. } = self.survey;
        let chunk = Chunk { holders: self.survey.live_holders(chunk), ..chunk.clone() };
        if chunk.holders.is_empty() {
            return;
        }
        let keepers: Vec<Option<NodeId>> =
            target.copies.iter().map(|copy| keeper(copy, &chunk.holders)).collect();
        let mut strays: Vec<NodeId> = chunk
            .holders
            .iter()
            .copied()
            .filter(|&holder| !keepers.contains(&Some(holder)))
            .collect();

        if keepers.contains(&None) {
            for (copy, _) in
                target.copies.iter().zip(&keepers).filter(|(_, keeper)| keeper.is_none())
            {
                let Some(to) = self.neediest(copy, &chunk) else { continue };
                // Relieving a holder in the same site first keeps the chunk in as many sites as it was.
                strays.sort_by_key(|&stray| topology.site(stray) == topology.site(to));
                self.order(&chunk, to, strays.pop(), chunk.holders.len() < minimum);
            }
        } else if !strays.is_empty() {
            if self.releases.len() < MAX_ORDERS {
                self.releases.extend(strays.into_iter().map(|stray| (stray, chunk.id)));
            }
        } else {
            for (copy, from) in target.copies.iter().zip(keepers.into_iter().flatten()) {
                if self.reshaped.contains(&copy.home) {
                    self.rebalance(copy, &chunk, from);
                }
            }
        }
    }

    fn rebalance(&mut self, copy: &Split, chunk: &Chunk, from: NodeId) {
        let Some(to) = self.neediest(copy, chunk) else { return };
        let (excess, shortfall) =
            (-self.survey.shortfall(copy, from), self.survey.shortfall(copy, to));
        // Exactly then the move lowers the sum of squared errors, so moves cannot go round in circles.
        let helps = excess + shortfall > f64::from(chunk.length) + SLACK * self.survey.bytes;
        if excess > 0.0 && shortfall > 0.0 && helps && self.order(chunk, to, Some(from), false) {
            *self.survey.held_bytes.entry(from).or_default() -= f64::from(chunk.length);
        }
    }

    /// The live node with room that is furthest below its share.
    fn neediest(&self, copy: &Split, chunk: &Chunk) -> Option<NodeId> {
        let Self { survey, promised_bytes, .. } = self;
        let has_room = |node: NodeId| {
            survey.topology.free_bytes(node)
                > promised_bytes.get(&node).unwrap_or(&0) + u64::from(chunk.length)
        };
        (copy.shares.keys().copied())
            .filter(|&node| {
                survey.topology.is_up(node) && has_room(node) && !chunk.holders.contains(&node)
            })
            .max_by(|&a, &b| survey.shortfall(copy, a).total_cmp(&survey.shortfall(copy, b)))
    }

    /// Other moves wait while the group has chunks to repair, unless there is room for both.
    fn order(
        &mut self,
        chunk: &Chunk,
        to: NodeId,
        replaces: Option<NodeId>,
        is_repair: bool,
    ) -> bool {
        let reserved = if is_repair {
            0
        } else {
            self.survey.short_chunks.min(MAX_ORDERS as u64 - 64) as usize
        };
        if self.pulls.len() + reserved >= MAX_ORDERS {
            return false;
        }
        *self.survey.held_bytes.entry(to).or_default() += f64::from(chunk.length);
        *self.promised_bytes.entry(to).or_default() += u64::from(chunk.length);
        self.pulls.push(Pull { chunk: chunk.clone(), to, replaces, is_repair });
        true
    }
}

/// The holder that counts for a copy.
fn keeper(copy: &Split, holders: &[NodeId]) -> Option<NodeId> {
    holders.iter().copied().find(|holder| copy.shares.contains_key(holder))
}

#[cfg(test)]
mod tests {
    use isobar_types::{Digest, Session, WriteId};

    use super::*;
    use crate::topology::example;

    fn chunks(count: u64, holders: &[u32]) -> Vec<Chunk> {
        let write = WriteId { session: Session { node: NodeId(0), number: 1 }, sequence: 0 };
        let holders: Vec<_> = holders.iter().copied().map(NodeId).collect();
        (0..count)
            .map(|offset| Chunk {
                id: ChunkId { write, offset },
                length: 100,
                digest: Digest(0),
                holders: holders.clone(),
            })
            .collect()
    }

    fn target(copies: &[&[(u32, f64)]]) -> Target {
        let split = |shares: &&[(u32, f64)]| {
            Split::weighted(NodeId(0), shares.iter().map(|&(node, share)| (NodeId(node), share)))
        };
        Target { copies: copies.iter().map(split).collect() }
    }

    /// Carries out orders until there are none. Returns the number of pulls, and of chunks on each of four nodes.
    fn settle(topology: &Topology, target: &Target, chunks: &mut [Chunk]) -> (usize, [usize; 4]) {
        let mut pulled = 0;
        for _ in 0..5 {
            let mut survey = Survey::new(topology, target, target.copies.len());
            chunks.iter().for_each(|chunk| survey.count(chunk));
            let mut moves = survey.into_moves(&[NodeId(0)]);
            chunks.iter().for_each(|chunk| moves.consider(chunk));
            if moves.pulls.is_empty() && moves.releases.is_empty() {
                return (
                    pulled,
                    [0, 1, 2, 3].map(|node| {
                        chunks.iter().filter(|chunk| chunk.holders.contains(&NodeId(node))).count()
                    }),
                );
            }
            pulled += moves.pulls.len();
            for pull in moves.pulls {
                let holders = &mut chunks[pull.chunk.id.offset as usize].holders;
                holders.push(pull.to);
                holders.retain(|&holder| Some(holder) != pull.replaces);
            }
            for (stray, id) in moves.releases {
                chunks[id.offset as usize].holders.retain(|&holder| holder != stray);
            }
        }
        panic!("the moves do not end");
    }

    #[test]
    fn only_the_chunks_that_must_move_do() {
        let (topology, mut chunks) = (example(&["a", "b", "c", "d"]), chunks(32, &[0]));
        assert_eq!(
            settle(&topology, &target(&[&[(0, 1.0), (1, 1.0), (2, 1.0), (3, 1.0)]]), &mut chunks),
            (24, [8; 4])
        );
        assert_eq!(
            settle(&topology, &target(&[&[(0, 2.0), (1, 1.0), (2, 1.0)]]), &mut chunks),
            (8, [16, 8, 8, 0])
        );
    }

    #[test]
    fn a_copy_whose_shares_have_not_changed_is_not_evened_out() {
        let (topology, target, chunks) =
            (example(&["a", "a"]), target(&[&[(0, 0.5), (1, 0.5)]]), chunks(8, &[0]));
        let mut survey = Survey::new(&topology, &target, 1);
        chunks.iter().for_each(|chunk| survey.count(chunk));
        let mut moves = survey.into_moves(&[]);
        chunks.iter().for_each(|chunk| moves.consider(chunk));
        assert_eq!(moves.pulls, []);
    }

    #[test]
    fn a_chunk_that_cannot_be_split_stays_put() {
        assert_eq!(
            settle(&example(&["a", "a"]), &target(&[&[(0, 0.5), (1, 0.5)]]), &mut chunks(1, &[1])),
            (0, [0, 1, 0, 0])
        );
    }

    #[test]
    fn a_dead_holder_is_replaced_and_stays_listed_until_it_returns() {
        let (mut topology, mut chunks) = (example(&["a", "b", "c"]), chunks(5000, &[0, 1]));
        let target = target(&[&[(0, 1.0)], &[(2, 1.0)]]);
        topology.members.get_mut(&NodeId(1)).unwrap().up = false;
        assert_eq!(settle(&topology, &target, &mut chunks), (5000, [5000, 5000, 5000, 0]));
        topology.members.get_mut(&NodeId(1)).unwrap().up = true;
        assert_eq!(settle(&topology, &target, &mut chunks), (0, [5000, 0, 5000, 0]));
    }

    #[test]
    fn what_does_not_fit_stays_where_it_is() {
        let mut topology = example(&["a", "b"]);
        topology.members.get_mut(&NodeId(1)).unwrap().free_bytes = 50;
        assert_eq!(
            settle(&topology, &target(&[&[(1, 1.0)]]), &mut chunks(4, &[0])),
            (0, [4, 0, 0, 0])
        );
    }
}
