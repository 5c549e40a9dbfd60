//! The three rules for allotting space.

use super::normal;
use crate::shares::{Offer, newton_step};

/// Describes the space that one file needs over all the transactions.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) mean: f64,
    pub(super) deviation: f64,
}

impl Need {
    /// The chance that `space` is enough, under the normal approximation (equation 9).
    pub(super) fn chance(&self, space: f64) -> f64 {
        if self.deviation > 0.0 {
            normal::distribution((space - self.mean) / self.deviation)
        } else {
            // An allotment of just the mean may be a rounding error short of it.
            f64::from(space >= self.mean * (1.0 - 1e-12))
        }
    }

    /// Solves equation 9 for the space. We give nothing where that would be negative.
    fn space_at(&self, score: f64) -> f64 {
        (self.mean + score * self.deviation).max(0.0)
    }
}

/// Space in proportion to the means (equation 3).
pub(super) fn proportional(needs: &[Need], total: f64) -> Vec<f64> {
    scaled(&needs.iter().map(|need| need.mean).collect::<Vec<_>>(), total)
}

/// Every file is the same number of deviations from its mean (equation 13).
///
/// We differ in giving nothing to a file whose allotment would be negative.
pub(super) fn reliable(needs: &[Need], total: f64) -> Vec<f64> {
    after_certain_needs(needs, total, |needs, total| {
        let offer = |need: &Need| Offer {
            share: need.mean,
            marginal: 0.0,
            curvature: need.deviation.recip(),
            ceiling: f64::INFINITY,
        };
        newton_step(&needs.iter().map(offer).collect::<Vec<_>>(), total)
    })
}

/// One more unit of space raises the log of every file's chance equally, or the file has nothing.
///
/// This solves equation 8 itself. The paper's equation 10 drops a factor of 1/σ from the density,
/// so its rule falls short when deviations differ.
pub(super) fn exact(needs: &[Need], total: f64) -> Vec<f64> {
    after_certain_needs(needs, total, |needs, total| {
        let widest = needs.iter().map(|need| need.deviation).fold(0.0, f64::max);
        // The widest file's score stands in for the common slope, whose range is far greater.
        let allot = |lead: f64| {
            needs.iter().map(move |need| {
                let slope = normal::log_slope(lead) + (need.deviation / widest).ln();
                need.space_at(threshold(|score| normal::log_slope(score) <= slope))
            })
        };
        let lead = threshold(|lead| allot(lead).sum::<f64>() >= total);
        scaled(&allot(lead).collect::<Vec<_>>(), total)
    })
}

/// Gives files that grow without variance just their need, and the others the rest by `rule`.
fn after_certain_needs(needs: &[Need], total: f64, rule: fn(&[Need], f64) -> Vec<f64>) -> Vec<f64> {
    // A deviation this small against the total is lost in rounding.
    let is_uncertain = |need: &Need| need.deviation > total * 1e-30;
    let uncertain: Vec<Need> = needs.iter().copied().filter(is_uncertain).collect();
    let mut space: Vec<f64> =
        needs.iter().map(|need| if is_uncertain(need) { 0.0 } else { need.mean }).collect();
    let rest = total - space.iter().sum::<f64>();
    if uncertain.is_empty() || rest <= 0.0 {
        return scaled(&space, total);
    }
    let open = space.iter_mut().zip(needs).filter(|(_, need)| is_uncertain(need));
    for ((space, _), allotted) in open.zip(rule(&uncertain, rest)) {
        *space = allotted;
    }
    space
}

/// `total` in proportion to `weights`, or evenly if they are all zero.
fn scaled(weights: &[f64], total: f64) -> Vec<f64> {
    let sum: f64 = weights.iter().sum();
    let part = |weight: f64| if sum > 0.0 { weight / sum } else { 1.0 / weights.len() as f64 };
    weights.iter().map(|&weight| total * part(weight)).collect()
}

/// The lowest score at which `holds` turns true. Bisecting the inverse hyperbolic sine covers
/// scores up to 1e130 and still resolves ordinary ones to the last digits.
fn threshold(holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (-300.0_f64, 300.0);
    for _ in 0..60 {
        let middle = low.midpoint(high);
        if holds(middle.sinh()) {
            high = middle;
        } else {
            low = middle;
        }
    }
    high.sinh()
}
