//! Finding out whether chunks are sound, and reporting those that are not.

use std::sync::Arc;

use isobar_store::{Error, Store};
use isobar_types::{Chunk, ChunkId};
use tracing::warn;

use super::{error::Result, reporter::HoldingsReporter};
use crate::{
    catalog::{Catalog, Change, ChunkFilter},
    cluster::SessionTracker,
    storage::{Disk, MaintenanceQueue},
};

/// Verifies chunks against their records, and has the catalog repair those that fail.
pub(crate) struct DamageChecker {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) reporter: HoldingsReporter,
    pub(crate) session: Arc<SessionTracker>,
}

impl DamageChecker {
    /// Whether the chunk is sound. One that is not is queued, since it may only have moved away.
    pub(super) async fn check(&self, chunk: &Chunk) -> Result<bool> {
        let Chunk { id, digest, .. } = *chunk;
        let is_sound = self.disk.with_store(move |store| store.verify(id, digest).is_ok()).await;
        if !is_sound {
            self.queue.record_unreadable(id);
        } else if chunk.damaged {
            self.catalog
                .commit(&self.session.begin_write()?, &Change::ReportFound(vec![id]))
                .await?;
        }
        Ok(is_sound)
    }

    /// Reports the queued chunks that the catalog lists here and that still cannot be read.
    pub(super) async fn report_unreadable(&self) -> Result<()> {
        let queued = self.queue.unreadable();
        if queued.is_empty() {
            return Ok(());
        }
        // A reader with an old record asks for chunks that have rightly gone, and a chunk may have
        // been fetched again since it failed.
        let me = self.session.current()?.node();
        let ids = Vec::from_iter(queued.iter().copied());
        let mut suspects = self.catalog.describe(&ids, ChunkFilter::All).await?.records;
        suspects.retain(|chunk| chunk.holders.contains(&me));
        let (_, lost) = partition_sound(&self.disk, suspects, verify).await?;
        if let Some(first) = lost.first() {
            warn!(chunks = lost.len(), %first, "damaged chunks found");
        }
        self.reporter.report_lost(lost).await?;
        self.queue.forget_unreadable(&queued);
        Ok(())
    }
}

pub(super) fn verify(store: &Store, chunk: &Chunk) -> std::result::Result<(), Error> {
    store.verify(chunk.id, chunk.digest)
}

/// Returns the chunks that pass `check`, and those that it shows to be lost.
pub(super) async fn partition_sound(
    disk: &Disk,
    chunks: Vec<Chunk>,
    check: impl Fn(&Store, &Chunk) -> std::result::Result<(), Error> + Send + 'static,
) -> Result<(Vec<ChunkId>, Vec<ChunkId>)> {
    let partition = move |store: &Store| {
        let (mut sound, mut lost) = (Vec::new(), Vec::new());
        for chunk in &chunks {
            match check(store, chunk) {
                Ok(()) => sound.push(chunk.id),
                Err(error) if error.is_loss() => lost.push(chunk.id),
                Err(error) => return Err(error.into()),
            }
        }
        Ok((sound, lost))
    };
    disk.with_store(partition).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{testing::TestNode, wiring};

    #[tokio::test]
    async fn only_a_chunk_that_is_listed_here_and_still_unreadable_is_reported() {
        let node = TestNode::with_peers(&["b"]);
        let missing = node.add_file("b/missing", 1, &["bytes"], &[1, 2]).chunks[0].id;
        let moved_away = node.add_file("b/moved", 2, &["bytes"], &[2]).chunks[0].id;
        let fetched_again = node.add_file("b/again", 3, &["bytes"], &[1, 2]).chunks[0].id;
        node.store(3, "bytes").await;
        for chunk in [missing, moved_away, fetched_again] {
            node.storage.queue.record_unreadable(chunk);
        }
        wiring::damage_checker(&node).report_unreadable().await.unwrap();
        assert_eq!(node.fake_catalog.state().changes, [Change::ReportLost(vec![missing])]);
        assert!(!node.storage.queue.has_unreadable());
    }
}
