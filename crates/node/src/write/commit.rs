//! The step that makes a write count.

use std::{sync::Arc, time::Instant};

use futures::{StreamExt, TryStreamExt, stream};
use isobar_daemon::detached;
use isobar_placement::Request;
use isobar_types::{
    Checksum, Condition, File, FileMetadata, FilePath, GroupName, Headers, Part, UploadId,
    limits::MAX_CHUNK_BYTES, unix_ms,
};

use super::{
    error::WriteError,
    guest_copy::GuestCopy,
    replicator::{ChunkReplicator, ReplicatedChunk, WriteContext},
    rules::WriteRulesCache,
};
use crate::{
    catalog::{Catalog, Change, StoredChunks},
    cluster::{HeartbeatSignal, PendingWrite},
    demand::DemandMeter,
    error::{Classified, ErrorKind},
    guests::GuestManager,
    limits::{Limits, chunks_ahead},
    metrics::Metrics,
    record_cache::RecordCache,
};

/// How often a write's chunks are placed again before it is given up.
const MAX_RETRIES: usize = 3;

/// Commits staged writes, and places their chunks again if holders or rules have changed meanwhile.
pub(crate) struct Committer {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) demand: Arc<DemandMeter>,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) replicator: Arc<ChunkReplicator>,
    pub(crate) records: Arc<RecordCache>,
    pub(crate) rules: Arc<WriteRulesCache>,
}

/// Bytes that are synced on enough nodes, and that nobody can read yet. If this is dropped, they are reclaimed.
pub struct Staged {
    pub size: u64,
    pub md5: u128,
    pub(super) committer: Arc<Committer>,
    pub(super) write: PendingWrite,
    pub(super) path: FilePath,
    pub(super) group: GroupName,
    pub(super) context: Arc<WriteContext>,
    pub(super) chunks: Vec<ReplicatedChunk>,
    pub(super) guest_copy: Option<GuestCopy>,
    pub(super) began: Instant,
}

impl Staged {
    pub async fn commit(
        mut self,
        checksum: Option<Checksum>,
        headers: Headers,
        condition: &Condition,
    ) -> Result<File, WriteError> {
        let file = File {
            path: self.path.clone(),
            version: self.write.id(),
            size: self.size,
            modified_unix_ms: unix_ms(),
            metadata: FileMetadata { md5: Some(self.md5), parts: 0, checksum, headers },
        };
        let (committer, guest_copy) = (self.committer.clone(), self.guest_copy.take());
        let put = |stored| Change::Put { file: file.clone(), stored, condition: condition.clone() };
        committer.commit(self, put).await?;
        if let Some(copy) = guest_copy {
            drop(detached(copy.offer(
                committer.records.clone(),
                committer.guests.clone(),
                file.clone(),
            )));
        }
        Ok(file)
    }

    pub async fn commit_part(
        self,
        upload: UploadId,
        number: u32,
        checksums: Vec<Checksum>,
    ) -> Result<Part, WriteError> {
        let (Self { size, md5, .. }, path) = (&self, self.path.clone());
        let part = Part {
            number,
            write: self.write.id(),
            size: *size,
            modified_unix_ms: unix_ms(),
            md5: *md5,
            checksums,
        };
        let put =
            |stored| Change::PutPart { path: path.clone(), upload, part: part.clone(), stored };
        self.committer.clone().commit(self, put).await?;
        Ok(part)
    }

    fn stored_chunks(&self) -> StoredChunks {
        StoredChunks {
            chunks: self.chunks.iter().map(|placed| placed.chunk.clone()).collect(),
            target: self.context.rules.target.clone(),
            receipts: self.chunks.iter().flat_map(|placed| &placed.receipts).copied().collect(),
        }
    }
}

impl Committer {
    async fn commit(
        &self,
        mut staged: Staged,
        change: impl Fn(StoredChunks) -> Change,
    ) -> Result<(), WriteError> {
        let mut retries = 0;
        while let Err(error) =
            self.catalog.commit(&staged.write, &change(staged.stored_chunks())).await
        {
            self.rules.forget(&staged.group);
            retries += 1;
            if error.kind() != ErrorKind::HoldersOutdated || retries > MAX_RETRIES {
                return Err(error.into());
            }
            self.replicate_again(&mut staged).await?;
        }
        let Staged { group, chunks, size, began, .. } = staged;
        self.demand.record_write(group, Request { chunks: chunks.len(), bytes: size });
        self.metrics.write_seconds.observe(began.elapsed().as_secs_f64());
        Ok(())
    }

    async fn replicate_again(&self, staged: &mut Staged) -> Result<(), WriteError> {
        self.heartbeat.refresh().await;
        let rules = self.rules.fetch(&staged.group).await?;
        staged.context = Arc::new(staged.context.with_rules(rules));
        let _window = self.limits.reserve_window(staged.size).await?;
        let chunks = stream::iter(std::mem::take(&mut staged.chunks));
        let placed = chunks.map(|placed| self.replicator.replicate_again(&staged.context, placed));
        staged.chunks = placed.buffered(chunks_ahead(MAX_CHUNK_BYTES)).try_collect().await?;
        Ok(())
    }
}
