//! Telling the catalog which chunks this node holds.

use std::sync::Arc;

use isobar_types::ChunkId;
use tracing::debug;

use super::{error::Result, listing::BATCH};
use crate::{
    catalog::{Catalog, Change},
    cluster::{ClusterConfig, PendingWrite, SessionTracker},
    error::{Classified, ErrorKind},
    metrics::Metrics,
};

/// Commits changes to this node's holdings, and does not return while their outcome is unknown.
pub(crate) struct HoldingsReporter {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) session: Arc<SessionTracker>,
}

impl HoldingsReporter {
    pub(super) async fn commit(&self, change: Change) -> Result<()> {
        self.commit_as(&self.session.begin_write()?, change).await
    }

    /// Fails only if the write's session has ended, however long the coordinator is away.
    pub(super) async fn commit_as(&self, write: &PendingWrite, change: Change) -> Result<()> {
        loop {
            match self.catalog.commit(write, &change).await {
                Err(error) if error.kind() != ErrorKind::Aborted => {
                    debug!(error = error.to_string(), "a commit is repeated")
                }
                outcome => return Ok(outcome?),
            }
            tokio::time::sleep(self.config.timing().heartbeat).await;
        }
    }

    /// Tells the catalog that these chunks are here, whatever it thought.
    pub(super) async fn declare(&self, chunks: &[ChunkId]) -> Result<()> {
        for chunks in chunks.chunks(BATCH) {
            self.commit(Change::ReportFound(chunks.into())).await?;
        }
        Ok(())
    }

    /// Tells the catalog that these chunks are not here, so that they are repaired.
    pub(super) async fn report_lost(&self, chunks: Vec<ChunkId>) -> Result<()> {
        if chunks.is_empty() {
            return Ok(());
        }
        self.metrics.damaged_chunks.inc_by(chunks.len() as u64);
        self.commit(Change::ReportLost(chunks)).await
    }
}
