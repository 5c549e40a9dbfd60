//! What the node asks of other nodes' disks. `rpc` carries it over gRPC.

use std::{ops::Range, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use isobar_types::{BucketName, Chunk, NodeId, Session};

use crate::{
    error::CallError,
    storage::{HashedChunk, Purpose},
};

/// The most that one call for many small chunks brings.
pub(crate) const BUNDLE_BYTES: usize = 1 << 20;

/// Carries chunks to and from one peer at a time.
#[async_trait]
pub(crate) trait ChunkTransport: Send + Sync {
    async fn read(
        &self,
        node: NodeId,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<Bytes, CallError>;

    /// Reads whole chunks, with nothing in place of any that the peer cannot read.
    async fn read_bundle(&self, node: NodeId, chunks: &[&Chunk]) -> Result<Vec<Bytes>, CallError>;

    /// Returns the peer's receipt, once the chunk is synced there.
    async fn store(
        &self,
        node: NodeId,
        bucket: &BucketName,
        chunk: &HashedChunk,
    ) -> Result<Session, CallError>;

    /// Asks a peer that has joined again for a new receipt.
    async fn confirm(&self, node: NodeId, chunk: &Chunk) -> Result<Session, CallError>;
}

/// How long a call that carries `bytes` may take: a wait in a full queue, and a slow link.
pub(crate) fn transfer_timeout(bytes: usize) -> Duration {
    Duration::from_secs(8) + Duration::from_secs_f64(bytes as f64 / 200e3)
}
