//! The percentiles that reports of latency quote.

/// Returns a percentile of `sorted` by the nearest-rank method, or `None` if there are no values.
pub fn percentile(percent: usize, sorted: &[f64]) -> Option<f64> {
    let rank = (sorted.len() * percent).div_ceil(100);
    sorted.get(rank.saturating_sub(1)).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_always_one_of_the_values() {
        let picked = [0, 50, 51, 100].map(|percent| percentile(percent, &[1.0, 2.0, 3.0, 4.0]));
        assert_eq!(picked, [1.0, 2.0, 3.0, 4.0].map(Some));
        assert_eq!(percentile(50, &[]), None);
    }
}
