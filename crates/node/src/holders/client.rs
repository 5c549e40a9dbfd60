//! Choosing among a chunk's holders, and reading and storing at any of them.

use std::{ops::Range, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, stream::FuturesUnordered};
use isobar_types::{BucketName, Chunk, Label, NodeId, Session};

use super::{
    failures::HolderFailures,
    transport::{ChunkTransport, transfer_timeout},
};
use crate::{
    cluster::{Candidate, ClusterConfig, PeerTable, SessionError, SessionTracker},
    error::{CallError, Classified, ErrorKind},
    metrics::{CrossSite, Metrics, ReadSource},
    storage::{ChunkReceiver, Disk, HashedChunk, LocalChunks, Purpose, RoomManager},
};

/// A holder that takes longer than this, and than this rate allows for the bytes, may be frozen.
const HEDGE_DELAY: Duration = Duration::from_secs(1);
const SLOW_BYTES_PER_SECOND: f64 = 1e6;

/// Reads and stores chunks at holders, whether they are peers or this node.
pub(crate) struct HolderClient {
    pub(crate) name: Label,
    pub(crate) site: Label,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) receiver: Arc<ChunkReceiver>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) session: Arc<SessionTracker>,
    pub(crate) transport: Arc<dyn ChunkTransport>,
}

/// Why no holder served a chunk.
#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Holders(HolderFailures),
}

impl Classified for FetchError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Session(error) => error.kind(),
            Self::Holders(failures) => failures.kind(),
        }
    }
}

impl HolderClient {
    /// The live nodes that `include` accepts: this one, then the nearest, then those that are suspect.
    pub(crate) fn candidates(
        &self,
        include: impl Fn(NodeId) -> bool,
    ) -> Result<Vec<Candidate>, SessionError> {
        let me = self.session.current()?.session;
        let own = include(me.node).then(|| Candidate {
            node: me.node,
            session: me,
            name: self.name.clone(),
            site: self.site.clone(),
            draining: self.room.is_draining(),
            suspect: self.disk.is_sick(),
        });
        let peers = self.peers.candidates(&self.config.policy().prices, include);
        Ok(own.into_iter().chain(peers).collect())
    }

    /// Tries each live holder in turn, and asks the next as well if one is slow.
    pub(crate) async fn fetch(
        &self,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<(Bytes, ReadSource), FetchError> {
        let me = self.session.current()?.node();
        if purpose == Purpose::Client
            && chunk.holders.contains(&me)
            && let Some(bytes) = self.chunks.read_from_cache(chunk.id, chunk.digest, part.clone())
        {
            return Ok((bytes, ReadSource::Node));
        }
        // It is boxed, so that reads from memory do not carry this large future around.
        Box::pin(self.fetch_from_any(me, chunk, part, purpose)).await
    }

    async fn fetch_from_any(
        &self,
        me: NodeId,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<(Bytes, ReadSource), FetchError> {
        let mut untried = self.candidates(|node| chunk.holders.contains(&node))?.into_iter();
        let slow = HEDGE_DELAY + Duration::from_secs_f64(part.len() as f64 / SLOW_BYTES_PER_SECOND);
        let (mut reads, mut failures) = (FuturesUnordered::new(), HolderFailures::default());
        loop {
            let part = part.clone();
            reads.extend(untried.next().map(|holder| async move {
                let read = if holder.node == me {
                    self.chunks
                        .read(chunk.id, chunk.digest, part, purpose)
                        .await
                        .map_err(CallError::of)
                } else {
                    self.transport.read(holder.node, chunk, part, purpose).await
                };
                (read, holder)
            }));
            match tokio::time::timeout(slow, reads.next()).await {
                Ok(Some((Ok(bytes), holder))) if holder.node == me => {
                    return Ok((bytes, ReadSource::Node));
                }
                Ok(Some((Ok(bytes), holder))) if holder.site == self.site => {
                    return Ok((bytes, ReadSource::Site));
                }
                Ok(Some((Ok(bytes), holder))) => {
                    let traffic =
                        if purpose == Purpose::Client { CrossSite::Read } else { CrossSite::Move };
                    self.record_transfer(&holder, traffic, bytes.len());
                    return Ok((bytes, ReadSource::Remote));
                }
                Ok(Some((Err(error), holder))) => failures.push(holder.name, error),
                Ok(None) => return Err(FetchError::Holders(failures)),
                Err(_is_slow) => {}
            }
        }
    }

    /// Fetches many small chunks from one peer in one call. Returns those that arrived sound.
    pub(crate) async fn fetch_bundle(
        &self,
        peer: &Candidate,
        chunks: &[&Chunk],
    ) -> Result<Vec<HashedChunk>, CallError> {
        let arrived = self.transport.read_bundle(peer.node, chunks).await?;
        self.record_transfer(peer, CrossSite::Move, arrived.iter().map(Bytes::len).sum());
        let mut sound = Vec::new();
        for (chunk, data) in chunks.iter().zip(arrived) {
            sound.extend(HashedChunk::verified(chunk.id, chunk.digest, data).await);
        }
        Ok(sound)
    }

    /// Returns the holder's receipt, once the chunk is synced there.
    pub(crate) async fn store(
        &self,
        holder: &Candidate,
        bucket: &BucketName,
        chunk: &HashedChunk,
    ) -> Result<Session, CallError> {
        let bytes = chunk.data().len();
        if holder.node == self.session.current()?.node() {
            let stored = self.receiver.receive(bucket.clone(), chunk.clone());
            let stored = tokio::time::timeout(transfer_timeout(bytes), stored).await;
            let too_slow = |_| CallError::new(ErrorKind::Unavailable, "its disk is too slow");
            return stored.map_err(too_slow)?.map_err(CallError::of);
        }
        let receipt = self.transport.store(holder.node, bucket, chunk).await?;
        self.record_transfer(holder, CrossSite::Write, bytes);
        Ok(receipt)
    }

    /// Asks a holder that has joined again whether it still has the chunk.
    pub(crate) async fn confirm(
        &self,
        holder: &Candidate,
        chunk: &Chunk,
    ) -> Result<Session, CallError> {
        self.transport.confirm(holder.node, chunk).await
    }

    fn record_transfer(&self, holder: &Candidate, traffic: CrossSite, bytes: usize) {
        if holder.site != self.site {
            self.metrics.record_cross_site(traffic, bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Behaviour, TestNode};

    /// Fetches a chunk that is listed here and is missing, and is on peers 2 and 3 that act so.
    async fn fetch(behaviours: [Behaviour; 2]) -> Result<(Bytes, ReadSource), FetchError> {
        let node = TestNode::with_peers(&["a", "b"]);
        let record = node.add_file("b/k", 1, &["bytes"], &[1, 2, 3]);
        for (peer, behaviour) in (2..).zip(behaviours) {
            node.fake_peers.set_behaviour(peer, behaviour);
        }
        node.holders.fetch(&record.chunks[0], 0..2, Purpose::Client).await
    }

    #[tokio::test]
    async fn a_holder_that_fails_or_hangs_is_passed_over() {
        let (sound, failing) = (Behaviour::Sound, Behaviour::Fails(ErrorKind::Unavailable));
        assert_eq!(fetch([sound, sound]).await.unwrap(), ("by".into(), ReadSource::Site));
        assert_eq!(fetch([failing, sound]).await.unwrap(), ("by".into(), ReadSource::Remote));
        assert_eq!(
            fetch([Behaviour::Hangs, sound]).await.unwrap(),
            ("by".into(), ReadSource::Remote)
        );
    }

    #[tokio::test]
    async fn a_chunk_is_called_damaged_only_if_every_holder_says_so() {
        let [damaged, silent] = [ErrorKind::Damaged, ErrorKind::Unavailable].map(Behaviour::Fails);
        assert_eq!(fetch([damaged, damaged]).await.unwrap_err().kind(), ErrorKind::Damaged);
        let error = fetch([damaged, silent]).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().contains("n2: Damaged; n3: Unavailable"), "{error}");
    }
}
