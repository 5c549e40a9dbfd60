//! Getting this node's small chunks back out of a database that was set aside as damaged.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_proto::blocking;
use isobar_store::{SMALL_CHUNK_BYTES, Store, Wreck};
use isobar_types::Chunk;
use tonic::Status;
use tracing::{info, warn};

use super::reclaim::disk_failed;
use crate::{Node, hashed::Hashed};

/// Chunks to a sync. No more than this are reported unreadable at once.
const BATCH: usize = 512;

/// A wreck with the last copy of a damaged chunk stays, so it is looked at less and less often.
const LONGEST_PAUSE: Duration = Duration::from_hours(24);
const LONGEST_RETRY: Duration = Duration::from_mins(1);

pub(super) struct Salvage {
    due: Option<Instant>,
    pause: Duration,
}

impl Default for Salvage {
    fn default() -> Self {
        Self { due: Some(Instant::now()), pause: Duration::from_secs(1) }
    }
}

impl Node {
    pub(super) async fn salvage(self: &Arc<Self>, salvage: &mut Salvage) -> Result<bool, Status> {
        if salvage.due.is_some_and(|due| due <= Instant::now()) {
            let is_done = self.clear_wreck().await;
            let longest = if is_done.is_ok() { LONGEST_PAUSE } else { LONGEST_RETRY };
            salvage.pause = longest.min(2 * salvage.pause);
            salvage.due = (!matches!(is_done, Ok(true))).then(|| Instant::now() + salvage.pause);
            is_done?;
        }
        Ok(false)
    }

    /// Returns whether it is gone, as it is once every small chunk that is listed here can be read.
    pub(super) async fn clear_wreck(self: &Arc<Self>) -> Result<bool, Status> {
        let Some(wreck) = self.disk.with_store(Store::wreck).await.map_err(disk_failed)? else {
            return Ok(true);
        };
        let wreck = Arc::new(wreck);
        let (mut after, mut missing, mut lost) = (None, 0, 0);
        while let (mut chunks, next @ Some(_)) = self.held_after(after).await? {
            let chunks = self.disk.with_store(|store| {
                chunks.retain(|chunk| {
                    (chunk.length as usize) < SMALL_CHUNK_BYTES
                        && store.verify(chunk.id, chunk.digest).is_err()
                });
                chunks
            });
            for chunks in chunks.await.chunks(BATCH) {
                missing += chunks.len();
                lost += self.recover(&wreck, chunks).await?;
            }
            after = next;
        }
        if missing > 0 {
            let recovered = missing - lost;
            warn!(recovered, lost, "the database of small chunks was damaged: check the disk");
        }
        if lost == 0 {
            blocking(move || wreck.discard()).await.map_err(disk_failed)?;
            info!("the damaged database has been removed");
        }
        Ok(lost == 0)
    }

    /// Returns how many could not be recovered. The catalog is told of those, so that they are repaired.
    async fn recover(
        self: &Arc<Self>,
        wreck: &Arc<Wreck>,
        chunks: &[Chunk],
    ) -> Result<usize, Status> {
        let mut sound = Vec::new();
        for &Chunk { id, digest, .. } in chunks {
            let wreck = wreck.clone();
            for data in blocking(move || wreck.candidates(id)).await.map_err(disk_failed)? {
                if let Ok(chunk) = Hashed::verified(id, digest, data).await {
                    sound.push(chunk);
                    break;
                }
            }
        }
        let lost = chunks.len() - sound.len();
        self.clone().sync_chunks(sound).await?;
        for chunk in chunks {
            self.check(chunk).await?;
        }
        self.disown_damaged().await?;
        Ok(lost)
    }
}
