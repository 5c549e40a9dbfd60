//! Cutting a file into chunks as it is written, and choosing their holders by its group's shares.

use std::collections::BTreeMap;

use isobar_types::{NodeId, Split, Target, limits::MAX_CHUNK_BYTES};

/// The length of the chunk at `offset` in a large file: about a 32nd of the file, so that shares can
/// be met closely. Where the size is not known, chunks grow with the file.
pub fn chunk_length(offset: u64, expected_size: u64) -> usize {
    let part = (offset.max(expected_size) / 32).clamp(64 << 10, MAX_CHUNK_BYTES as u64);
    1 << part.ilog2()
}

/// Chooses the holders of each new chunk of a file, so that they meet the target's shares.
pub struct HolderSelector {
    target: Target,
    random: fastrand::Rng,
    bytes: f64,
    dealt_bytes: BTreeMap<NodeId, f64>,
}

impl HolderSelector {
    pub fn new(target: Target, seed: u64) -> Self {
        Self {
            target,
            random: fastrand::Rng::with_seed(seed),
            bytes: 0.0,
            dealt_bytes: BTreeMap::new(),
        }
    }

    /// The node in each copy that should hold the next chunk.
    pub fn select(&mut self, length: usize) -> Vec<NodeId> {
        let is_first = self.bytes == 0.0;
        self.bytes += length as f64;
        let mut pick = |copy: &Split| {
            // The first is drawn by lot, so that many one-chunk files meet the shares between them.
            let mut claim = |(node, share): (&NodeId, &f64)| {
                let owed = share * self.bytes - self.dealt_bytes.get(node).unwrap_or(&0.0);
                (*node, if is_first { self.random.f64().ln() / share } else { owed })
            };
            copy.shares
                .iter()
                .map(&mut claim)
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .map(|(node, _)| node)
        };
        let nodes: Vec<NodeId> = self.target.copies.iter().filter_map(&mut pick).collect();
        nodes.iter().for_each(|&node| *self.dealt_bytes.entry(node).or_default() += length as f64);
        nodes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selector(seed: u64) -> HolderSelector {
        let split = Split::weighted(NodeId(0), [(NodeId(0), 0.75), (NodeId(1), 0.25)]);
        HolderSelector::new(Target { copies: vec![split] }, seed)
    }

    #[test]
    fn one_large_file_meets_the_shares_exactly_and_many_small_ones_roughly() {
        let mut large = selector(1);
        assert_eq!((0..32).filter(|_| large.select(100) == [NodeId(0)]).count(), 24);
        let small = (0..1000).filter(|&seed| selector(seed).select(100) == [NodeId(0)]).count();
        assert!((700..800).contains(&small), "{small}");
    }

    #[test]
    fn chunks_are_about_a_32nd_of_the_file_within_bounds() {
        assert_eq!(
            [1 << 20, 48 << 20, 2 << 30].map(|size| chunk_length(0, size)),
            [64 << 10, 1 << 20, 4 << 20]
        );
        assert_eq!(chunk_length(64 << 20, 0), 2 << 20);
    }
}
