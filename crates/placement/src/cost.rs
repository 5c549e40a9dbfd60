//! The one cost that rounds and planner both minimise, in dollars.
//!
//! The prices and these formulas are ours. The papers take their costs as given.

use std::time::Duration;

use isobar_types::Prices;

use crate::Flow;

pub const BYTES_PER_GB: f64 = 1e9;
pub(crate) const SECONDS_PER_DAY: f64 = 86_400.0;
const SECONDS_PER_MONTH: f64 = 30.0 * SECONDS_PER_DAY;

/// A link is the path from a node to a peer, with its delay and its price.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    pub round_trip: Duration,
    pub transfer_per_gb: f64,
}

impl Link {
    /// Dollars a second to carry `flow`.
    pub fn access_cost_per_second(&self, flow: Flow, prices: &Prices) -> f64 {
        flow.accesses * self.round_trip.as_secs_f64() * prices.waiting_per_second
            + flow.bytes * self.transfer_per_gb / BYTES_PER_GB
    }

    /// Dollars to move `bytes` once.
    pub(crate) fn move_cost(&self, bytes: f64, prices: &Prices) -> f64 {
        bytes * (self.transfer_per_gb + prices.move_per_gb) / BYTES_PER_GB
    }

    /// What one typical read costs, for ranking peers when no demand is known.
    pub fn distance(&self, prices: &Prices) -> f64 {
        self.access_cost_per_second(Flow { accesses: 1.0, bytes: 65_536.0, requests: 0.0 }, prices)
    }
}

/// Dollars a second to keep `bytes`.
pub fn storage_cost_per_second(bytes: f64, prices: &Prices) -> f64 {
    bytes * prices.storage_per_gb_month / BYTES_PER_GB / SECONDS_PER_MONTH
}

pub(crate) fn restore_cost(bytes: f64, prices: &Prices) -> f64 {
    bytes * prices.restore_per_gb / BYTES_PER_GB
}

/// The greatest distance that measuring error could confuse with `nearest`.
pub(crate) fn distance_tolerance(nearest: f64, prices: &Prices) -> f64 {
    1.2 * nearest + 0.002 * prices.waiting_per_second
}
