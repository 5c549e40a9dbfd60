//! Rounds shares to whole records.
//!
//! Section 8.1 calls for rounding, and leaves the method open.

/// Beyond this, rounding error in the shares could amount to a record.
pub(super) const MOST: usize = 100_000_000_000;

/// Moves `shares` to the nearest split into whole records, by largest remainder, and returns
/// each node's count.
pub(super) fn round(shares: &mut [f64], records: usize, copies: usize) -> Vec<usize> {
    let exact: Vec<f64> = shares.iter().map(|share| share * records as f64).collect();
    let mut counts: Vec<usize> = exact.iter().map(|&exact| exact as usize).collect();
    let left_over = (records * copies).saturating_sub(counts.iter().sum());

    let mut nodes: Vec<usize> = (0..shares.len()).collect();
    nodes.sort_by(|&a, &b| exact[b].fract().total_cmp(&exact[a].fract()));
    for &node in nodes.iter().take(left_over) {
        counts[node] += 1;
    }
    for (share, &count) in shares.iter_mut().zip(&counts) {
        *share = count as f64 / records as f64;
    }
    counts
}
