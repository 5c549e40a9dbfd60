//! How the table and the chart write costs and times.

use crate::Report;

/// Uses three decimals, or as many more as the cheapest policy needs to show three digits.
pub(super) fn dollars(report: &Report, amount: f64) -> String {
    let costs = report.outcomes().map(|(_, outcome)| outcome.cost).filter(|&cost| cost > 0.0);
    let decimals = (2.0 - costs.fold(1.0, f64::min).log10().floor()).clamp(3.0, 12.0) as usize;
    format!("{amount:.decimals$}")
}

pub(super) fn milliseconds(time: f64) -> String {
    format!("{time:.1} ms")
}
