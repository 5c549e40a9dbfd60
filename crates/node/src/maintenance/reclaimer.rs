//! Deleting chunks of files that were deleted, replaced, abandoned or moved away.
//!
//! Hints and sweeps only name candidates. A chunk goes when the catalog, asked just before, calls it garbage.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_store::Store;
use isobar_types::ChunkId;
use tracing::info;

use super::{
    error::Result,
    listing::{BATCH, DiskListing},
};
use crate::{
    catalog::{Catalog, ChunkFilter, GarbageReport},
    cluster::{ClusterConfig, HeartbeatSignal, SessionTracker},
    storage::{
        Checkpointer, Disk, MaintenanceQueue, ReclaimCandidate, ReconcileState, RoomManager,
        SetAside,
    },
};

/// The whole disk is checked this often, for hints that were lost on the way.
const SWEEP_PERIOD: Duration = Duration::from_hours(1);

/// The only part that deletes chunks.
pub(crate) struct Reclaimer {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) checkpointer: Arc<Checkpointer>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) reconcile: Arc<ReconcileState>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) session: Arc<SessionTracker>,
}

/// A pass over every chunk on the disk, in search of candidates.
#[derive(Default)]
pub(super) struct Sweep {
    listing: Option<DiskListing>,
    began: Option<Instant>,
}

impl Reclaimer {
    /// Returns whether to come back at once.
    pub(super) async fn reclaim(&self, sweep: &mut Sweep) -> Result<bool> {
        // Room for writes, or the end of a drain, matters more than a slow read of a file that is gone.
        let timing = self.config.timing();
        let grace = if self.room.is_short() {
            timing.heartbeat.min(timing.reclaim_after)
        } else {
            timing.reclaim_after
        };
        let mut candidates = self.queue.take_candidates(grace, BATCH);
        let resolved = async {
            if candidates.is_empty() {
                candidates = self.continue_sweep(sweep).await?;
            }
            self.resolve(candidates.clone()).await
        };
        // Whatever was in hand is found again by a sweep.
        resolved.await.inspect_err(|_| self.queue.record_released(Vec::new(), true))?;
        Ok(candidates.len() >= BATCH)
    }

    /// Deletes what was set aside, once the catalog no longer asks for it to be kept.
    pub(super) async fn free_set_aside(&self) -> Result<()> {
        let (session, set_aside) = (self.session.current()?.session, self.reconcile.set_aside());
        if set_aside.chunks().is_empty() || self.reconcile.keeps_unknown(session) != Some(false) {
            return Ok(());
        }
        for chunks in set_aside.chunks().chunks(BATCH) {
            let unknown = self.catalog.describe(chunks, ChunkFilter::NotListedHere).await?.unknown;
            // In a new session, the answer may be from another catalog than the one that allowed the deletion.
            if self.session.current()?.session != session {
                return Ok(());
            }
            self.delete(unknown).await?;
        }
        self.reconcile.replace_set_aside(SetAside::default());
        self.heartbeat.request();
        Ok(())
    }

    /// Gives the room of deleted small chunks back to the disk, when that is due.
    pub(super) async fn compact(&self) -> Result<()> {
        let bytes = self.disk.with_store(Store::compact).await?;
        if bytes > 0 {
            info!(bytes, "the database of small chunks was compacted");
            self.heartbeat.request();
        }
        Ok(())
    }

    /// Deletes those that are called garbage for the second time, and queues again those still in doubt.
    async fn resolve(&self, mut candidates: Vec<ReclaimCandidate>) -> Result<()> {
        let set_aside = self.reconcile.set_aside();
        candidates.retain(|candidate| !set_aside.contains(&candidate.chunk));
        for candidates in candidates.chunks(BATCH) {
            let ids: Vec<_> = candidates.iter().map(|candidate| candidate.chunk).collect();
            let GarbageReport { garbage, undecided } = self.catalog.find_garbage(&ids).await?;
            let (mut unneeded, mut in_doubt) = (Vec::new(), Vec::new());
            for &ReclaimCandidate { chunk, was_garbage } in candidates {
                let is_garbage = garbage.contains(&chunk);
                if is_garbage && was_garbage {
                    unneeded.push(chunk);
                } else if is_garbage || undecided.contains(&chunk) {
                    in_doubt.push(ReclaimCandidate { chunk, was_garbage: is_garbage });
                }
            }
            self.queue.add_candidates(in_doubt);
            self.delete(unneeded).await?;
        }
        Ok(())
    }

    /// The catalog has just said that these are not needed.
    async fn delete(&self, chunks: Vec<ChunkId>) -> Result<()> {
        if chunks.is_empty() {
            return Ok(());
        }
        // A catalog from before this deletion must be known for what it is. But a full disk must be able to empty.
        if let Err(error) = self.checkpointer.save().await
            && !error.is_lack_of_room()
        {
            return Err(error.into());
        }
        let bytes = self.disk.write(move |store| store.delete(&chunks)).await?;
        if bytes > 0 {
            info!(bytes, "space reclaimed");
        }
        Ok(())
    }

    /// The next chunks of the sweep, if one is under way or due.
    async fn continue_sweep(&self, sweep: &mut Sweep) -> Result<Vec<ReclaimCandidate>> {
        if self.queue.is_backed_up() {
            return Ok(Vec::new());
        }
        if sweep.listing.is_none()
            && (self.queue.take_sweep()
                || sweep.began.is_none_or(|began| began.elapsed() > SWEEP_PERIOD))
        {
            *sweep = Sweep { listing: Some(DiskListing::new()), began: Some(Instant::now()) };
        }
        let Some(mut listing) = sweep.listing.take() else { return Ok(Vec::new()) };
        let chunks = listing.next(&self.disk).await?.unwrap_or_default();
        sweep.listing = (chunks.len() >= BATCH).then_some(listing);
        Ok(chunks.into_iter().map(|chunk| ReclaimCandidate { chunk, was_garbage: false }).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        testing::{ME, TestNode},
        wiring,
    };

    /// Resolves the candidates that are queued, without their grace.
    async fn resolve_queued(node: &TestNode) {
        wiring::reclaimer(node)
            .resolve(node.storage.queue.take_candidates(Duration::ZERO, BATCH))
            .await
            .unwrap();
    }

    #[tokio::test]
    async fn a_chunk_goes_only_when_it_is_called_garbage_twice() {
        let node = TestNode::with_peers(&[]);
        node.add_file("b/k", 1, &["bytes"], &[1]);
        let (listed, garbage) = (node.store(1, "bytes").await, node.store(2, "bytes").await);
        resolve_queued(&node).await;
        assert!(node.has(garbage).await);
        resolve_queued(&node).await;
        assert_eq!((node.has(listed).await, node.has(garbage).await), (true, false));
    }

    #[tokio::test]
    async fn a_chunk_that_is_set_aside_stays_until_the_catalog_frees_it() {
        let node = TestNode::with_peers(&[]);
        let chunk = node.store(1, "bytes").await;
        node.storage.reconcile.replace_set_aside(SetAside::new(vec![chunk], 5));
        for (keeps_unknown, stays) in [(true, true), (false, false)] {
            node.storage.reconcile.handle_heartbeat(ME, false, keeps_unknown);
            node.storage.queue.record_released(vec![chunk], false);
            resolve_queued(&node).await;
            wiring::reclaimer(&node).free_set_aside().await.unwrap();
            assert_eq!(node.has(chunk).await, stays);
        }
    }
}
