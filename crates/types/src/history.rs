//! How one node or site has behaved so far. Time counts only while a coordinator is watching.

use serde::{Deserialize, Serialize};

/// The uptime and outages of a node or a site, from which its failure rate is estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub up_seconds: f64,
    pub outages: u32,
    /// Outages from which the data did not come back.
    pub losses: u32,
    /// Outages that have ended, and the sum of the logarithms of their lengths in seconds.
    pub recoveries: u32,
    pub log_outage_seconds: f64,
    /// The length so far of the outage under way, if there is one.
    pub down_seconds: Option<f64>,
}

impl History {
    pub fn elapse(&mut self, seconds: f64) {
        *self.down_seconds.as_mut().unwrap_or(&mut self.up_seconds) += seconds;
    }

    /// Records the start of an outage, which has already lasted `silent_seconds`.
    pub fn fail(&mut self, silent_seconds: f64) {
        if self.down_seconds.is_none() {
            self.up_seconds = (self.up_seconds - silent_seconds).max(0.0);
            self.outages += 1;
            self.down_seconds = Some(silent_seconds);
        }
    }

    pub fn recover(&mut self) {
        if let Some(seconds) = self.down_seconds.take() {
            self.recoveries += 1;
            // Only estimates rest on this, so coordinators may differ in its last bit.
            self.log_outage_seconds += seconds.max(1.0).ln();
        }
    }

    pub fn lose_data(&mut self) {
        self.fail(0.0);
        self.losses += 1;
    }
}
