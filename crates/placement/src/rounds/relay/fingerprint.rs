//! Hashes that stand in for long lists. They cross the wire, so every build must find the same.

use crate::{Cell, NodeDemand, Plan};

pub(super) fn of_cells(plan: &Plan) -> u64 {
    hash(plan.cells.iter().flat_map(|Cell { members, barred, split }| {
        let lengths = [members.len(), barred.len(), split.shares.len()].map(|length| length as u64);
        let nodes = members.iter().chain(barred).chain([&split.home]).map(|node| node.0.into());
        let shares = split.shares.iter().flat_map(|(node, &share)| [node.0.into(), bits(share)]);
        lengths.into_iter().chain(nodes).chain(shares)
    }))
}

pub(super) fn of_demand(demand: &[NodeDemand]) -> u64 {
    hash(demand.iter().flat_map(|NodeDemand { node, reads, writes }| {
        let figures = [reads, writes].map(|flow| [flow.accesses, flow.bytes, flow.requests]);
        figures.into_iter().flatten().map(bits).chain([node.0.into()])
    }))
}

/// Adding zero drops the sign of a negative zero, as the wire does.
fn bits(figure: f64) -> u64 {
    (figure + 0.0).to_bits()
}

fn hash(words: impl Iterator<Item = u64>) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    words.fold(GOLDEN_RATIO, |hash, word| {
        let mixed = (hash ^ word).wrapping_mul(GOLDEN_RATIO);
        mixed ^ (mixed >> 32)
    })
}
