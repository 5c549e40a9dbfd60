//! Going through every chunk, on the disk or in the catalog, without holding them all in memory.

use std::ops::RangeInclusive;

use isobar_types::{Chunk, ChunkId};

use super::error::Result;
use crate::{catalog::Catalog, storage::Disk};

/// Chunks in one question to the catalog, or in one commit.
pub(super) const BATCH: usize = 4096;

/// A pass over the chunks that are on the disk.
pub(super) struct DiskListing {
    shards_left: RangeInclusive<u8>,
}

/// A pass over the chunks that the catalog lists on this node.
pub(super) struct CatalogListing<'a> {
    catalog: &'a dyn Catalog,
    after: Option<ChunkId>,
}

impl DiskListing {
    pub(super) fn new() -> Self {
        Self { shards_left: 0..=u8::MAX }
    }

    /// Whole shards, to about a batch. `None` at the end.
    pub(super) async fn next(&mut self, disk: &Disk) -> Result<Option<Vec<ChunkId>>> {
        let mut shards = self.shards_left.clone();
        let listed = disk.with_store(move |store| {
            let mut chunks = Vec::new();
            while chunks.len() < BATCH
                && let Some(shard) = shards.next()
            {
                chunks.extend(store.list(shard)?);
            }
            Result::Ok((chunks, shards))
        });
        let chunks;
        (chunks, self.shards_left) = listed.await?;
        Ok(Some(chunks).filter(|chunks| !chunks.is_empty()))
    }
}

impl<'a> CatalogListing<'a> {
    pub(super) fn new(catalog: &'a dyn Catalog, after: Option<ChunkId>) -> Self {
        Self { catalog, after }
    }

    /// The next page, or `None` at the end.
    pub(super) async fn next(&mut self) -> Result<Option<Vec<Chunk>>> {
        let (chunks, next) = self.catalog.list_held(self.after).await?;
        self.after = next;
        Ok(next.map(|_| chunks))
    }
}
