//! The tail of the Poisson distribution, which the number of nodes follows (theorem 1).

/// How far past its mean a Poisson count is followed. The tail beyond is below 1e-30.
pub(super) fn margin(mean: f64) -> f64 {
    12.0 * mean.sqrt() + 40.0
}

/// The chance that a Poisson variable is above `count`.
pub(super) fn exceeds(mean: f64, count: usize) -> f64 {
    let chance = |value: usize| {
        let power = if value == 0 { 0.0 } else { value as f64 * mean.ln() };
        (power - mean - libm::lgamma(value as f64 + 1.0)).exp()
    };
    // Whichever side is summed is the smaller, so nothing is lost to cancellation.
    if (count as f64) < mean {
        1.0 - (0..=count).map(chance).sum::<f64>()
    } else {
        (count + 1..).take(margin(mean) as usize).map(chance).sum()
    }
}
