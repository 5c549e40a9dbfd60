//! Noticing that the catalog has gone back in time, by what nodes have seen of it.

use std::time::Duration;

use humantime_serde::re::humantime::format_duration;
use isobar_catalog::Command;
use isobar_types::{DiskId, Label, Position};
use tracing::error;

use super::catalog::LeaderCatalog;
use crate::raft::{ConsensusError, new_recovery};

/// Compares the positions that nodes have seen with the catalog's own history.
#[derive(Clone)]
pub(crate) struct RollbackDetector {
    catalog: LeaderCatalog,
    /// The log tells the operator that there is this long to act.
    set_aside_for: Duration,
}

impl RollbackDetector {
    pub(super) fn new(catalog: LeaderCatalog, set_aside_for: Duration) -> Self {
        Self { catalog, set_aside_for }
    }

    /// Whether a node has seen the catalog at a position that it has never been at.
    pub(crate) async fn is_behind(&self, seen: Position) -> Result<bool, ConsensusError> {
        if self.catalog.has_sent(seen) {
            return Ok(false);
        }
        // A leader that has been deposed is behind too, and nothing is wrong with the catalog.
        self.catalog.confirm().await?;
        self.catalog.read(move |view| Ok(!view.has_reached(seen)?)).await
    }

    /// Records a rollback if a joining node has seen more than the catalog has. That ends every session.
    pub(super) async fn check(
        &self,
        node: &Label,
        disk: DiskId,
        seen: Position,
    ) -> Result<(), ConsensusError> {
        if self.is_behind(seen).await?
            && self.catalog.commit(Command::NoteRollback(disk, new_recovery())).await?.is_ok()
        {
            error!(
                seen_by = %node,
                set_aside_for = %format_duration(self.set_aside_for),
                "the catalog has been rolled back; nodes will tell what they hold, and set aside what it does not know"
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::testing::{Fixture, label};

    #[tokio::test]
    async fn only_a_position_that_the_catalog_never_had_ends_the_sessions() {
        let fixture = Fixture::start().await;
        let detector = RollbackDetector::new(fixture.catalog.clone(), Duration::ZERO);
        let [session] = fixture.join_all(["a"]).await;
        let now = fixture.catalog.latest_position();
        let is_open_after = async |seen| {
            detector.check(&label("a"), DiskId(1), seen).await.unwrap();
            fixture.catalog.read(move |view| view.is_open(session)).await.unwrap()
        };
        assert!(is_open_after(now).await);
        assert!(detector.is_behind(Position { epoch: now.epoch ^ 1, ..now }).await.unwrap());
        assert!(!is_open_after(Position { index: now.index + 1, ..now }).await);
    }
}
