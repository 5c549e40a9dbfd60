//! The catalog's clock, which counts the time for which there has been a leader.
//!
//! Failure histories and expiry rest on it, so that no jump of the wall clock affects them.

use std::{sync::Arc, time::Duration};

use isobar_catalog::Command;
use parking_lot::Mutex;

use super::catalog::LeaderCatalog;
use crate::raft::ConsensusError;

/// Gathers elapsed time and measured transfers, and records them in the catalog now and then.
#[derive(Clone)]
pub(crate) struct UptimeRecorder {
    catalog: LeaderCatalog,
    idle_period: Duration,
    /// A transfer is worth recording sooner than mere time is.
    transfer_period: Duration,
    unrecorded: Arc<Mutex<Unrecorded>>,
}

/// Holds the time and the transfers that the catalog does not have yet.
#[derive(Default)]
struct Unrecorded {
    time: Duration,
    pulled_bytes: u64,
    pulling_seconds: f64,
}

impl UptimeRecorder {
    pub(super) fn new(
        catalog: LeaderCatalog,
        idle_period: Duration,
        transfer_period: Duration,
    ) -> Self {
        Self { catalog, idle_period, transfer_period, unrecorded: Arc::default() }
    }

    pub(super) fn advance(&self, elapsed: Duration) {
        self.unrecorded.lock().time += elapsed;
    }

    /// Counts a transfer between nodes towards the measured speed of repair.
    pub(crate) fn add_transfer(&self, bytes: u64, seconds: f64) {
        let mut unrecorded = self.unrecorded.lock();
        unrecorded.pulled_bytes += bytes;
        unrecorded.pulling_seconds += seconds;
    }

    /// Whether enough has gathered to be recorded.
    pub(super) fn is_due(&self) -> bool {
        let unrecorded = self.unrecorded.lock();
        unrecorded.time
            >= if unrecorded.pulled_bytes > 0 { self.transfer_period } else { self.idle_period }
    }

    /// Commits what has gathered.
    ///
    /// This must come before a node fails or returns, so that the time counts for the state that it was spent in.
    pub(super) async fn record(&self) -> Result<(), ConsensusError> {
        let Unrecorded { time, pulled_bytes, pulling_seconds } =
            std::mem::take(&mut *self.unrecorded.lock());
        let elapse = Command::Elapse { seconds: time.as_secs_f64(), pulled_bytes, pulling_seconds };
        self.catalog.commit(elapse).await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use isobar_catalog::View;

    use super::*;
    use crate::leader::testing::Fixture;

    #[tokio::test]
    async fn a_transfer_is_due_sooner_than_idle_time_and_is_recorded_once() {
        let fixture = Fixture::start().await;
        let uptime = UptimeRecorder::new(
            fixture.catalog.clone(),
            Duration::from_mins(10),
            Duration::from_secs(5),
        );
        uptime.advance(Duration::from_secs(5));
        assert!(!uptime.is_due());
        uptime.add_transfer(1000, 2.0);
        assert!(uptime.is_due());
        uptime.record().await.unwrap();
        uptime.record().await.unwrap();
        assert!(!uptime.is_due());
        let state = fixture.catalog.read(View::cluster_state).await.unwrap();
        assert_eq!((state.pulled_bytes, state.pulling_seconds), (1000.0, 2.0));
    }
}
