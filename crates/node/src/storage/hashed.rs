//! A chunk's bytes with their true digest. Nothing else may be stored.

use bytes::Bytes;
use isobar_daemon::computing;
use isobar_types::{ChunkId, Digest};

use crate::error::{Classified, ErrorKind};

#[derive(Debug, thiserror::Error)]
#[error("chunk {0} does not match its digest")]
pub struct DigestMismatch(ChunkId);

impl Classified for DigestMismatch {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Damaged
    }
}

/// A chunk whose digest was computed here, from these very bytes.
#[derive(Clone)]
pub(crate) struct HashedChunk {
    id: ChunkId,
    digest: Digest,
    data: Bytes,
}

impl HashedChunk {
    pub(crate) async fn new(id: ChunkId, data: Bytes) -> Self {
        computing(data.len(), move || Self { id, digest: Digest::of(&data), data }).await
    }

    /// Checks bytes that come from somewhere else than their digest does.
    pub(crate) async fn verified(
        id: ChunkId,
        digest: Digest,
        data: Bytes,
    ) -> Result<Self, DigestMismatch> {
        let chunk = Self::new(id, data).await;
        if chunk.digest != digest {
            return Err(DigestMismatch(id));
        }
        Ok(chunk)
    }

    pub(crate) fn id(&self) -> ChunkId {
        self.id
    }

    pub(crate) fn digest(&self) -> Digest {
        self.digest
    }

    pub(crate) fn data(&self) -> &Bytes {
        &self.data
    }
}
