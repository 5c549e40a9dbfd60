//! Noting on the disk how far the catalog has got, so that an older one is noticed after a restart too.

use std::{convert::Infallible, sync::Arc};

use isobar_store::{Checkpoint, Error};
use tokio::sync::Mutex;
use tracing::debug;

use super::disk::Disk;
use crate::cluster::{ClusterConfig, SessionInfo, SessionTracker};

/// Keeps the data folder's checkpoint up with the session and the catalog's position.
pub(crate) struct Checkpointer {
    disk: Arc<Disk>,
    session: Arc<SessionTracker>,
    saved: Mutex<Option<Checkpoint>>,
}

impl Checkpointer {
    pub(crate) fn new(disk: Arc<Disk>, session: Arc<SessionTracker>) -> Self {
        Self { disk, session, saved: Mutex::default() }
    }

    pub(crate) async fn run(self: Arc<Self>, config: Arc<ClusterConfig>) -> Infallible {
        loop {
            self.session.changed().await;
            while let Err(error) = self.save().await {
                debug!(%error, "the checkpoint could not be saved");
                tokio::time::sleep(config.timing().lease).await;
            }
            tokio::time::sleep(config.timing().heartbeat / 2).await;
        }
    }

    /// Returns once the latest position is synced.
    pub(crate) async fn save(&self) -> Result<(), Error> {
        let mut saved = self.saved.lock().await;
        let latest = self.session.current().ok().map(SessionInfo::checkpoint);
        if let Some(checkpoint) = latest.filter(|_| latest != *saved) {
            self.disk.write(move |store| store.set_checkpoint(checkpoint)).await?;
            *saved = latest;
        }
        Ok(())
    }
}
