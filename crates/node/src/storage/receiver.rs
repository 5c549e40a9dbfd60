//! Taking a chunk of a new file, from this node's writer or from a peer's.

use std::sync::Arc;

use isobar_types::{BucketName, ChunkId, Digest, Session};

use super::{
    chunks::{ChunkError, LocalChunks, Purpose},
    hashed::HashedChunk,
    room::RoomManager,
};
use crate::{
    cluster::{ClusterConfig, SessionError, SessionTracker},
    error::{Classified, ErrorKind},
};

/// Stores the chunks of new files if the rules allow, and gives receipts for them.
///
/// A receipt is the session in which the chunk was known to be here. It is read before the disk is
/// touched, so that a session that ends meanwhile makes it void.
pub(crate) struct ChunkReceiver {
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) session: Arc<SessionTracker>,
}

/// Why a chunk got no receipt.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReceiveError {
    #[error("the bucket forbids its site")]
    Forbidden,
    #[error("it is being drained")]
    Draining,
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Chunk(#[from] ChunkError),
}

impl Classified for ReceiveError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Forbidden | Self::Draining => ErrorKind::Rejected,
            Self::Session(error) => error.kind(),
            Self::Chunk(error) => error.kind(),
        }
    }
}

impl ChunkReceiver {
    pub(crate) async fn receive(
        &self,
        bucket: BucketName,
        chunk: HashedChunk,
    ) -> Result<Session, ReceiveError> {
        let receipt = self.session.current()?.session;
        if self.config.forbids(bucket.as_str()) {
            return Err(ReceiveError::Forbidden);
        }
        if self.room.is_draining() {
            return Err(ReceiveError::Draining);
        }
        // A write that finds no room counts too: it is the plainest sign that room is needed.
        let period = self.config.timing().heartbeat / 4;
        self.room.record_write(bucket, chunk.data().len() as u64, period).await;
        self.chunks.store(chunk).await?;
        Ok(receipt)
    }

    /// Gives a new receipt for a chunk that was received in an earlier session, if it is still here.
    pub(crate) async fn confirm(
        &self,
        id: ChunkId,
        digest: Digest,
    ) -> Result<Session, ReceiveError> {
        let receipt = self.session.current()?.session;
        self.chunks.read(id, digest, 0..0, Purpose::Mover).await?;
        Ok(receipt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{ME, TestNode, hashed};

    #[tokio::test]
    async fn only_a_chunk_that_the_rules_allow_is_stored_and_confirmed() {
        let node = TestNode::with_peers(&[]);
        let (receiver, chunk) = (&node.storage.receiver, hashed(1, "bytes").await);
        let receive = |bucket: &str| receiver.receive(bucket.parse().unwrap(), chunk.clone());
        let confirm = || receiver.confirm(chunk.id(), chunk.digest());

        receiver.config.set_bucket_rules(Vec::new(), vec!["abroad".into()]);
        assert!(matches!(receive("abroad").await, Err(ReceiveError::Forbidden)));
        receiver.room.set_draining(true);
        assert!(matches!(receive("media").await, Err(ReceiveError::Draining)));
        assert_eq!(confirm().await.unwrap_err().kind(), ErrorKind::NotFound);

        receiver.room.set_draining(false);
        assert_eq!((receive("media").await.unwrap(), confirm().await.unwrap()), (ME, ME));
    }
}
