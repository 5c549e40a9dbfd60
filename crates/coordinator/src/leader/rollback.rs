//! Noticing that the catalog has gone back in time, by what nodes have seen of it.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use isobar_catalog::{Command, Recovery};
use isobar_proto::v1;
use isobar_types::{DiskId, Label, Position, random_id, unix_ms};
use tonic::Status;
use tracing::{error, info};

use super::Leader;

/// The stretch of the catalog's history that one leader makes.
pub(crate) struct Epoch {
    number: u64,
    /// The highest index that a node has been told of, so that most calls need no look at the catalog.
    told_index: AtomicU64,
}

impl Epoch {
    pub(super) fn new(number: u64) -> Self {
        Self { number, told_index: 0.into() }
    }

    /// Every position that goes to a node passes through here.
    pub(crate) fn tell(&self, position: Position) -> Option<v1::CatalogPosition> {
        if position.epoch == self.number {
            self.told_index.fetch_max(position.index, Relaxed);
        }
        Some(position.into())
    }

    /// A position that includes every command that this leader has seen applied.
    pub(crate) fn latest(&self) -> v1::CatalogPosition {
        v1::CatalogPosition { epoch: self.number, index: self.told_index.load(Relaxed) }
    }

    fn has_told(&self, position: Position) -> bool {
        position.epoch == self.number && position.index <= self.told_index.load(Relaxed)
    }
}

pub(crate) fn recovery() -> Recovery {
    Recovery { unix_ms: unix_ms(), random: random_id() as u16 }
}

impl Leader {
    /// Whether a node has seen the catalog at a position that it has never been at.
    pub(crate) async fn is_behind(&self, seen: Position) -> Result<bool, Status> {
        if self.epoch.has_told(seen) {
            return Ok(false);
        }
        // A leader that has been deposed is behind too, and nothing is wrong with the catalog.
        self.confirm().await?;
        self.consensus.read(move |view| Ok(!view.has_reached(seen)?)).await
    }

    pub(crate) async fn note_rollback(
        self: &Arc<Self>,
        node: &Label,
        disk: DiskId,
    ) -> Result<(), Status> {
        if self.propose(Command::NoteRollback(disk, recovery())).await?.is_ok() {
            error!(
                seen_by = %node,
                set_aside_for = %humantime_serde::re::humantime::format_duration(self.set_aside_for),
                "the catalog has been rolled back; nodes will tell what they hold, and set aside what it does not know"
            );
        }
        Ok(())
    }

    /// Lets nodes delete the chunks that they have kept aside for this long.
    pub(crate) async fn free_set_aside(self: &Arc<Self>, kept_seconds: f64) -> Result<(), Status> {
        if self.consensus.read(move |view| view.has_set_aside_for(kept_seconds)).await? {
            self.propose(Command::FreeSetAside { kept_seconds }).await.map(drop)?;
            info!("chunks that were set aside may now be deleted");
        }
        Ok(())
    }
}
