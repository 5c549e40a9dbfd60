//! Other nodes, over gRPC.

use std::{ops::Range, sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use isobar_daemon::{DaemonChannel, Dialer, wire::Wire};
use isobar_placement::Announcement;
use isobar_proto::{
    required, sized,
    v1::{self, peer_client::PeerClient, read_bundle_request::Wanted},
    with_timeout,
};
use isobar_types::{BucketName, Chunk, NodeId, Session};
use tonic::{Response, Status};

use crate::{
    cluster::{PeerTable, SessionTracker},
    error::{CallError, Classified, ErrorKind},
    holders::{BUNDLE_BYTES, ChunkTransport, transfer_timeout},
    rounds::RoundsTransport,
    storage::{HashedChunk, Purpose},
};

const PING_TIMEOUT: Duration = Duration::from_secs(3);

/// Announcements to one peer overlap on a long link. This bounds how many can.
const ANNOUNCE_TIMEOUT: Duration = Duration::from_secs(2);

/// Makes calls to peers, and tells the table which of them answer.
pub(crate) struct RemotePeers {
    pub(crate) dialer: Arc<Dialer>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) session: Arc<SessionTracker>,
}

impl RemotePeers {
    /// Every request names its recipient, since another node may have taken over the address.
    fn recipient(&self, node: NodeId) -> Result<Option<v1::Recipient>, CallError> {
        Ok(Some(v1::Recipient { cluster: self.session.current()?.cluster.0, node: node.0 }))
    }

    async fn call<T, F>(
        &self,
        node: NodeId,
        timeout: Duration,
        call: impl FnOnce(PeerClient<DaemonChannel>) -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let gone = || CallError::new(ErrorKind::Unavailable, "the node has left the cluster");
        let channel = self.dialer.connect(&self.peers.address(node).ok_or_else(gone)?)?;
        let answer = with_timeout(timeout, call(sized!(PeerClient::new(channel)))).await;
        let answer = answer.map_err(CallError::from);
        let is_silence =
            |error: &&CallError| matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Denied);
        self.peers.handle_call(node, answer.as_ref().err().filter(is_silence));
        answer
    }
}

#[async_trait]
impl ChunkTransport for RemotePeers {
    async fn read(
        &self,
        node: NodeId,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<Bytes, CallError> {
        let request = v1::ReadChunkRequest {
            to: self.recipient(node)?,
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
            start: part.start,
            end: part.end,
            for_mover: purpose == Purpose::Mover,
        };
        let data = self.call(node, transfer_timeout(part.len()), async |mut client| {
            client.read_chunk(request).await
        });
        let bytes = data.await?.verified()?;
        if bytes.len() != part.len() {
            return Err(CallError::new(ErrorKind::Damaged, "its answer has the wrong length"));
        }
        Ok(bytes)
    }

    async fn read_bundle(&self, node: NodeId, chunks: &[&Chunk]) -> Result<Vec<Bytes>, CallError> {
        let wanted = |chunk: &&Chunk| Wanted {
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
            length: chunk.length,
        };
        let request = v1::ReadBundleRequest {
            to: self.recipient(node)?,
            chunks: chunks.iter().map(wanted).collect(),
        };
        let bundle = self.call(node, transfer_timeout(BUNDLE_BYTES), async |mut client| {
            client.read_bundle(request).await
        });
        Ok(bundle.await?.chunks)
    }

    async fn store(
        &self,
        node: NodeId,
        bucket: &BucketName,
        chunk: &HashedChunk,
    ) -> Result<Session, CallError> {
        let request = v1::StoreChunkRequest {
            to: self.recipient(node)?,
            id: chunk.id().to_bytes().into(),
            digest: chunk.digest().to_bytes().into(),
            data: chunk.data().clone(),
            bucket: bucket.to_string(),
        };
        let timeout = transfer_timeout(chunk.data().len());
        let receipt =
            self.call(node, timeout, async |mut client| client.store_chunk(request).await);
        Ok(required(receipt.await?.session, "session")?)
    }

    async fn confirm(&self, node: NodeId, chunk: &Chunk) -> Result<Session, CallError> {
        let request = v1::ConfirmChunkRequest {
            to: self.recipient(node)?,
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
        };
        let receipt = self.call(node, transfer_timeout(0), async |mut client| {
            client.confirm_chunk(request).await
        });
        Ok(required(receipt.await?.session, "session")?)
    }
}

#[async_trait]
impl RoundsTransport for RemotePeers {
    async fn ping(&self, node: NodeId, sample: Option<Duration>) -> Result<(), CallError> {
        let request = v1::PingRequest {
            to: self.recipient(node)?,
            from: self.session.current()?.node().0,
            round_trip_us: sample.map(|sample| sample.as_micros() as u64),
        };
        self.call(node, PING_TIMEOUT, async |mut client| client.ping(request).await).await.map(drop)
    }

    async fn announce(&self, node: NodeId, announcement: &Announcement) -> Result<(), CallError> {
        let request = v1::AnnounceRequest { to: self.recipient(node)?, ..announcement.to_wire() };
        self.call(node, ANNOUNCE_TIMEOUT, async |mut client| client.announce(request).await)
            .await
            .map(drop)
    }
}
