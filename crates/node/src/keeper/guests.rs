//! Storing the chunks that readers have pulled through, and giving them up again.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
    time::Instant,
};

use futures::{StreamExt, stream};
use isobar_proto::{
    id_list,
    v1::commit_request::{Change, Chunks},
};
use isobar_types::ChunkId;
use tonic::Status;
use tracing::{debug, info};

use crate::{MAX_CHUNKS_AHEAD, Node, hashed::Hashed, lodging::Pulled};

/// Chunks in one commit.
const BATCH: usize = 1024;

impl Node {
    /// Returns whether to come back at once.
    pub(super) async fn host_guests(self: &Arc<Self>) -> Result<bool, Status> {
        let mut waiting = self.lodging.lock().take_waiting(BATCH);
        // The record by which a guest was invited may be older than the rules.
        waiting
            .retain(|(_, pulled)| self.rules.lock().allows_guests(pulled.path.bucket().as_str()));
        let stores = stream::iter(waiting).map(|(id, Pulled { path, digest, data })| {
            let (node, bytes) = (self.clone(), data.len() as u64);
            async move {
                let chunk = Hashed::verified(id, digest, data).await.ok()?;
                node.store_here(chunk).await.ok().map(|()| (id, path, bytes))
            }
        });
        let stored: Vec<_> = stores.buffer_unordered(MAX_CHUNKS_AHEAD).collect().await;
        let stored: Vec<_> = stored.into_iter().flatten().collect();
        if stored.is_empty() {
            return Ok(false);
        }
        let chunks = id_list(stored.iter().map(|(id, ..)| *id));
        self.commit_for_certain(Change::Host(Chunks { chunks })).await?;
        let bytes: u64 = stored.iter().map(|(.., bytes)| bytes).sum();
        self.lodging.lock().bytes += bytes;
        let paths = BTreeSet::from_iter(stored.into_iter().map(|(_, path, _)| path));
        debug!(files = paths.len(), bytes, "guests kept");
        // Readers go by the cached records. One that cannot be renewed now soon is by a read.
        let renewals =
            stream::iter(paths).for_each_concurrent(MAX_CHUNKS_AHEAD, |path| async move {
                let _ = self.look_up(&path).await;
            });
        renewals.await;
        Ok(true)
    }

    /// `unknown_since` is when guests were last forgotten without being given up, as by a restart.
    pub(super) async fn evict_guests(
        &self,
        unknown_since: &mut Option<Instant>,
    ) -> Result<bool, Status> {
        let (policy, now, is_pressed) =
            (self.policy(), Instant::now(), self.room.lock().is_pressed());
        let (expired, has_guests) = {
            let mut lodging = self.lodging.lock();
            if is_pressed {
                lodging.unwelcome_all();
            }
            (lodging.take_expired(&policy, now), lodging.bytes > 0)
        };
        self.evict(&expired).await.inspect_err(|_| *unknown_since = Some(now))?;
        // By then, those that are still being read have made themselves known again.
        let is_due = unknown_since.is_some_and(|since| now - since >= policy.tuning.memory);
        if has_guests && (is_pressed || is_due) {
            self.evict_unwelcome().await?;
        }
        unknown_since.take_if(|_| is_due);
        Ok(false)
    }

    async fn evict_unwelcome(&self) -> Result<(), Status> {
        let (me, mut after) = (self.ledger.standing()?.node(), None);
        let welcome: HashSet<ChunkId> = self.lodging.lock().welcome_chunks().collect();
        while let (chunks, next @ Some(_)) = self.held_after(after).await? {
            let guests = chunks.iter().filter(|chunk| chunk.guests.contains(&me));
            self.evict(&Vec::from_iter(
                guests.map(|chunk| chunk.id).filter(|id| !welcome.contains(id)),
            ))
            .await?;
            after = next;
        }
        self.pulse.refresh().await;
        Ok(())
    }

    async fn evict(&self, chunks: &[ChunkId]) -> Result<(), Status> {
        for chunks in chunks.chunks(BATCH) {
            self.commit_for_certain(Change::Evict(Chunks {
                chunks: id_list(chunks.iter().copied()),
            }))
            .await?;
            info!(chunks = chunks.len(), "guests given up");
        }
        Ok(())
    }
}
