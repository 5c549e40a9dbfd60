//! Going through every chunk on the disk without holding them all in memory.

use std::ops::RangeInclusive;

use isobar_types::ChunkId;
use tonic::Status;

use super::reclaim::disk_failed;
use crate::disk::Disk;

/// Chunks in one question to the catalog, or in one commit.
pub(super) const BATCH: usize = 4096;

/// The shards that are left of a pass.
pub(super) struct Listing(RangeInclusive<u8>);

impl Default for Listing {
    fn default() -> Self {
        Self(0..=u8::MAX)
    }
}

impl Listing {
    /// Whole shards, to about a batch. `None` at the end.
    pub(super) async fn next(&mut self, disk: &Disk) -> Result<Option<Vec<ChunkId>>, Status> {
        let mut shards = self.0.clone();
        let listed = disk.with_store(move |store| {
            let mut chunks = Vec::new();
            while chunks.len() < BATCH
                && let Some(shard) = shards.next()
            {
                chunks.extend(store.list(shard)?);
            }
            Ok((chunks, shards))
        });
        let chunks;
        (chunks, self.0) = listed.await.map_err(disk_failed)?;
        Ok(Some(chunks).filter(|chunks| !chunks.is_empty()))
    }
}
