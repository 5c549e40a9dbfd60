//! Noting on the disk how far the catalog has got, so that an older one is noticed after a restart too.

use std::{convert::Infallible, sync::Arc};

use isobar_store::Error;
use tracing::debug;

use crate::Node;

impl Node {
    pub(crate) async fn keep_checkpoint(self: Arc<Self>) -> Infallible {
        loop {
            self.ledger.changed().await;
            while let Err(error) = self.save_checkpoint().await {
                debug!(%error, "the checkpoint could not be saved");
                tokio::time::sleep(self.policy().timing.lease).await;
            }
            tokio::time::sleep(self.policy().timing.heartbeat / 2).await;
        }
    }

    /// Returns once the latest position is synced.
    pub(crate) async fn save_checkpoint(&self) -> Result<(), Error> {
        let mut saved = self.saved_checkpoint.lock().await;
        let latest = self.ledger.standing().ok().map(|standing| standing.checkpoint());
        if let Some(checkpoint) = latest.filter(|_| latest != *saved) {
            self.disk.write(move |store| store.set_checkpoint(checkpoint)).await?;
            *saved = latest;
        }
        Ok(())
    }
}
