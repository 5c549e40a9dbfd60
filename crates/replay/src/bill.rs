//! Adds up costs, in the same way for every policy.

use isobar_placement::BYTES_PER_GB;
use serde::Serialize;

use crate::{network::Site, scenario::Scenario};

/// What a policy came to. Costs are in dollars.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Outcome {
    pub cost: f64,
    pub storage_cost: f64,
    pub transfer_cost: f64,
    pub waiting_cost: f64,
    pub bytes_between_sites: u64,
    pub local_read_fraction: f64,
    /// This counts reads only.
    pub mean_latency_ms: f64,
}

/// Adds up the storage, transfers and waiting that one policy causes.
pub(crate) struct Bill<'a> {
    scenario: &'a Scenario,
    storage_cost: f64,
    transfer_cost: f64,
    bytes_between_sites: u64,
    reads: u64,
    local_reads: u64,
    reading_seconds: f64,
    writing_seconds: f64,
}

impl<'a> Bill<'a> {
    pub(crate) fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            storage_cost: 0.0,
            transfer_cost: 0.0,
            bytes_between_sites: 0,
            reads: 0,
            local_reads: 0,
            reading_seconds: 0.0,
            writing_seconds: 0.0,
        }
    }

    pub(crate) fn store(&mut self, site: Site, bytes: u64, seconds: f64) {
        self.storage_cost += self.scenario.network.storage_cost_per_second(site, bytes) * seconds;
    }

    /// Charges for a transfer that nobody waits for.
    pub(crate) fn send(&mut self, from: Site, to: Site, bytes: u64) {
        if from != to {
            let price = self.scenario.network.links[from][to].transfer_per_gb;
            self.transfer_cost += bytes as f64 / BYTES_PER_GB * price;
            self.bytes_between_sites = self.bytes_between_sites.saturating_add(bytes);
        }
    }

    pub(crate) fn read(&mut self, holder: Site, reader: Site, bytes: u64) {
        self.send(holder, reader, bytes);
        self.reads += 1;
        self.local_reads += u64::from(holder == reader);
        self.reading_seconds += self.round_trip_seconds(holder, reader);
    }

    /// The writer sends to every home at once, and waits for the farthest.
    pub(crate) fn write(&mut self, writer: Site, homes: impl Iterator<Item = Site>, bytes: u64) {
        let mut longest = 0.0;
        for home in homes {
            self.send(writer, home, bytes);
            longest = self.round_trip_seconds(writer, home).max(longest);
        }
        self.writing_seconds += longest;
    }

    pub(crate) fn outcome(self) -> Outcome {
        let Self { storage_cost, transfer_cost, bytes_between_sites, .. } = self;
        let waiting_cost = (self.reading_seconds + self.writing_seconds)
            * self.scenario.policy.prices.waiting_per_second;
        let reads = self.reads.max(1) as f64;
        Outcome {
            cost: storage_cost + transfer_cost + waiting_cost,
            storage_cost,
            transfer_cost,
            waiting_cost,
            bytes_between_sites,
            local_read_fraction: self.local_reads as f64 / reads,
            mean_latency_ms: 1e3 * self.reading_seconds / reads,
        }
    }

    fn round_trip_seconds(&self, from: Site, to: Site) -> f64 {
        self.scenario.network.links[from][to].round_trip.as_secs_f64()
    }
}
