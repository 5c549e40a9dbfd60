//! What ends as the catalog's clock runs: idle uploads, and the keeping of chunks that were set aside.

use std::time::Duration;

use isobar_catalog::Command;
use tracing::info;

use super::catalog::LeaderCatalog;
use crate::raft::ConsensusError;

/// An idle cluster writes to its catalog this often, and a change of leader loses at most this much history.
const MAX_CLOCK_PERIOD: Duration = Duration::from_mins(10);

/// Says how long things are kept before they expire.
#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub(crate) upload_expiry: Duration,
    pub(crate) set_aside_for: Duration,
}

impl Retention {
    /// How often the catalog's clock must be recorded for things to expire about on time.
    pub(super) fn clock_period(&self) -> Duration {
        MAX_CLOCK_PERIOD.min(self.upload_expiry.min(self.set_aside_for) / 4)
    }
}

/// Commits the commands that end whatever has been kept for long enough.
pub(crate) struct Expiry {
    catalog: LeaderCatalog,
    retention: Retention,
}

impl Expiry {
    pub(super) fn new(catalog: LeaderCatalog, retention: Retention) -> Self {
        Self { catalog, retention }
    }

    /// Ends all that is due by the catalog's clock.
    pub(super) async fn run(&self) -> Result<(), ConsensusError> {
        // The clock may have been a period behind when each wait began.
        let lag = self.retention.clock_period();
        self.expire_uploads(self.retention.upload_expiry + lag).await?;
        self.free_set_aside(self.retention.set_aside_for + lag).await
    }

    /// Lets nodes delete the chunks that they have kept aside for this long.
    pub(crate) async fn free_set_aside(&self, kept: Duration) -> Result<(), ConsensusError> {
        let kept_seconds = kept.as_secs_f64();
        if self.catalog.read(move |view| view.has_set_aside_for(kept_seconds)).await? {
            self.catalog.commit(Command::FreeSetAside { kept_seconds }).await.map(drop)?;
            info!("chunks that were set aside may now be deleted");
        }
        Ok(())
    }

    async fn expire_uploads(&self, idle: Duration) -> Result<(), ConsensusError> {
        let idle_seconds = idle.as_secs_f64();
        while let Some(first) =
            self.catalog.read(move |view| view.idle_uploads(idle_seconds, 1)).await?.pop()
        {
            self.catalog.commit(Command::ExpireUploads { idle_seconds }).await.map(drop)?;
            info!(first = %first.path, "abandoned uploads expired");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use isobar_catalog::View;
    use isobar_types::DiskId;

    use super::*;
    use crate::{
        leader::testing::{Fixture, RETENTION},
        raft::new_recovery,
    };

    #[tokio::test]
    async fn a_rollback_is_remembered_for_its_whole_time_even_if_the_clock_lagged() {
        let fixture = Fixture::start().await;
        let expiry = Expiry::new(fixture.catalog.clone(), RETENTION);
        fixture.commit(Command::NoteRollback(DiskId(1), new_recovery())).await;
        let is_remembered_after = async |time: Duration| {
            let seconds = time.as_secs_f64();
            fixture
                .commit(Command::Elapse { seconds, pulled_bytes: 0, pulling_seconds: 0.0 })
                .await;
            expiry.run().await.unwrap();
            fixture.catalog.read(View::cluster_state).await.unwrap().rollback.is_some()
        };
        assert!(is_remembered_after(RETENTION.set_aside_for).await);
        assert!(!is_remembered_after(RETENTION.clock_period()).await);
    }
}
