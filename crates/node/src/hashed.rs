//! A chunk's bytes with their true digest. Nothing else may be stored.

use bytes::Bytes;
use isobar_proto::computing;
use isobar_types::{ChunkId, Digest};
use tonic::Status;

#[derive(Clone)]
pub(crate) struct Hashed {
    id: ChunkId,
    digest: Digest,
    data: Bytes,
}

impl Hashed {
    pub(crate) async fn new(id: ChunkId, data: Bytes) -> Self {
        computing(data.len(), move || Self { id, digest: Digest::of(&data), data }).await
    }

    /// For bytes that come from somewhere else than their digest does.
    pub(crate) async fn verified(id: ChunkId, digest: Digest, data: Bytes) -> Result<Self, Status> {
        let chunk = Self::new(id, data).await;
        if chunk.digest != digest {
            return Err(Status::data_loss(format!("chunk {id} does not match its digest")));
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
