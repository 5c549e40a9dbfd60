//! Storing the chunks that readers have pulled through, and evicting them again.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use futures::{StreamExt, stream};
use isobar_types::ChunkId;
use tracing::{debug, info};

use super::{error::Result, listing::CatalogListing, reporter::HoldingsReporter};
use crate::{
    catalog::{Catalog, Change},
    cluster::{ClusterConfig, HeartbeatSignal, SessionTracker},
    guests::{GuestChunk, GuestManager},
    limits::MAX_CHUNKS_AHEAD,
    record_cache::RecordCache,
    storage::{HashedChunk, LocalChunks, RoomManager},
};

/// Chunks in one commit.
const BATCH: usize = 1024;

/// Carries out the guest cache's decisions, on the disk and in the catalog.
pub(crate) struct GuestStore {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) records: Arc<RecordCache>,
    pub(crate) reporter: HoldingsReporter,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) session: Arc<SessionTracker>,
}

impl GuestStore {
    /// Returns whether to come back at once.
    pub(super) async fn store_waiting(&self) -> Result<bool> {
        let stores = stream::iter(self.guests.take_waiting(BATCH)).map(
            |(id, GuestChunk { path, digest, data })| async move {
                let bytes = data.len() as u64;
                let chunk = HashedChunk::verified(id, digest, data).await.ok()?;
                self.chunks.store(chunk).await.ok().map(|()| (id, path, bytes))
            },
        );
        let stored: Vec<_> = stores.buffer_unordered(MAX_CHUNKS_AHEAD).collect().await;
        let stored: Vec<_> = stored.into_iter().flatten().collect();
        if stored.is_empty() {
            return Ok(false);
        }
        self.reporter
            .commit(Change::AddGuests(stored.iter().map(|(id, ..)| *id).collect()))
            .await?;
        let bytes: u64 = stored.iter().map(|(.., bytes)| bytes).sum();
        self.guests.add_stored_bytes(bytes);
        let paths = BTreeSet::from_iter(stored.into_iter().map(|(_, path, _)| path));
        debug!(files = paths.len(), bytes, "guests kept");
        // Readers use cached records, which must come to list this node. If this fails, a later read sees to it.
        let renewals =
            stream::iter(paths).for_each_concurrent(MAX_CHUNKS_AHEAD, |path| async move {
                let _ = self.records.look_up(&path).await;
            });
        renewals.await;
        Ok(true)
    }

    /// `untracked_since` is when guests were last forgotten without being evicted, as by a restart.
    pub(super) async fn evict_expired(&self, untracked_since: &mut Option<Instant>) -> Result<()> {
        let (now, needs_room) = (Instant::now(), self.room.is_short());
        if needs_room {
            self.guests.forget_admitted();
        }
        self.evict(&self.guests.take_expired(now))
            .await
            .inspect_err(|_| *untracked_since = Some(now))?;
        // By then, those that are still being read have made themselves known again.
        let is_due =
            untracked_since.is_some_and(|since| now - since >= self.config.policy().tuning.memory);
        if self.guests.stored_bytes() > 0 && (needs_room || is_due) {
            self.evict_unadmitted().await?;
        }
        untracked_since.take_if(|_| is_due);
        Ok(())
    }

    async fn evict_unadmitted(&self) -> Result<()> {
        let (me, admitted) = (self.session.current()?.node(), self.guests.admitted_chunks());
        let mut listing = CatalogListing::new(&*self.catalog, None);
        while let Some(mut chunks) = listing.next().await? {
            chunks.retain(|chunk| chunk.guests.contains(&me) && !admitted.contains(&chunk.id));
            self.evict(&Vec::from_iter(chunks.iter().map(|chunk| chunk.id))).await?;
        }
        self.heartbeat.refresh().await;
        Ok(())
    }

    async fn evict(&self, chunks: &[ChunkId]) -> Result<()> {
        for chunks in chunks.chunks(BATCH) {
            self.reporter.commit(Change::EvictGuests(chunks.into())).await?;
            info!(chunks = chunks.len(), "guests given up");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{testing::TestNode, wiring};

    #[tokio::test]
    async fn a_guest_is_stored_and_then_evicted_when_its_room_is_needed() {
        let node = TestNode::with_peers(&["b"]);
        let (record, store) = (node.admit_guest().await, wiring::guest_store(&node));
        let id = record.chunks[0].id;
        node.guests.offer(&record, 0, &"bytes".into());
        assert!(store.store_waiting().await.unwrap() && node.has(id).await);
        store.evict_expired(&mut None).await.unwrap();
        assert_eq!(node.fake_catalog.state().changes, [Change::AddGuests(vec![id])]);

        node.storage.room.set_draining(true);
        store.evict_expired(&mut None).await.unwrap();
        assert_eq!(node.fake_catalog.state().changes[1..], [Change::EvictGuests(vec![id])]);
    }
}
