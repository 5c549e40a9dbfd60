//! The standard normal distribution, far into both tails.

use std::f64::consts::{SQRT_2, TAU};

pub(super) fn distribution(score: f64) -> f64 {
    libm::erfc(-score / SQRT_2) / 2.0
}

/// The logarithm of the left side of equation 10, density over distribution. That ratio is how
/// fast the log of a file's chance grows with its score. It falls as the score rises.
pub(super) fn log_slope(score: f64) -> f64 {
    if score > -30.0 {
        return -(score * score + TAU.ln()) / 2.0 - distribution(score).ln();
    }
    // Both would soon underflow, but Laplace's continued fraction gives their ratio.
    (1..=10).rev().fold(-score, |rest, term| f64::from(term) / rest - score).ln()
}
