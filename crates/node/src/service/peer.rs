//! Other daemons' requests.

use std::{sync::Arc, time::Duration};

use isobar_daemon::wire::Wire;
use isobar_placement::Announcement;
use isobar_proto::{chunk_id, digest, name, v1};
use isobar_types::{Label, NodeId, limits::MAX_CHUNK_BYTES};
use tonic::{Request, Response, Status};

use crate::{
    cluster::{PeerTable, SessionTracker},
    membership::ProcessIdentity,
    record_cache::RecordCache,
    rounds::RoundsState,
    rpc::Reply,
    rpc::to_status,
    storage::{ChunkReceiver, HashedChunk, LocalChunks, Purpose},
};

/// The `Peer` service, which only other daemons may call.
pub(crate) struct PeerService {
    pub(crate) name: Label,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) process: Arc<ProcessIdentity>,
    pub(crate) receiver: Arc<ChunkReceiver>,
    pub(crate) records: Arc<RecordCache>,
    pub(crate) rounds: Arc<RoundsState>,
    pub(crate) session: Arc<SessionTracker>,
}

impl PeerService {
    fn check_recipient(&self, to: Option<v1::Recipient>) -> Result<(), Status> {
        let info = self.session.current().map_err(to_status)?;
        if to == Some(v1::Recipient { cluster: info.cluster.0, node: info.node().0 }) {
            return Ok(());
        }
        Err(Status::permission_denied(format!(
            "the address now belongs to another node, {}",
            self.name
        )))
    }
}

#[tonic::async_trait]
impl v1::peer_server::Peer for PeerService {
    async fn ping(&self, request: Request<v1::PingRequest>) -> Reply<v1::Empty> {
        let v1::PingRequest { to, from, round_trip_us } = request.into_inner();
        self.check_recipient(to)?;
        if let Some(sample) = round_trip_us {
            self.peers.handle_peer_sample(NodeId(from), Duration::from_micros(sample));
        }
        Ok(Response::new(v1::Empty {}))
    }

    async fn store_chunk(&self, request: Request<v1::StoreChunkRequest>) -> Reply<v1::Receipt> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        if request.data.len() > MAX_CHUNK_BYTES {
            return Err(Status::invalid_argument("the chunk is too long"));
        }
        let chunk =
            HashedChunk::verified(chunk_id(&request.id)?, digest(&request.digest)?, request.data)
                .await
                .map_err(to_status)?;
        let session =
            self.receiver.receive(name(&request.bucket)?, chunk).await.map_err(to_status)?;
        Ok(Response::new(v1::Receipt { session: Some(session.into()) }))
    }

    async fn confirm_chunk(&self, request: Request<v1::ConfirmChunkRequest>) -> Reply<v1::Receipt> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let (id, digest) = (chunk_id(&request.id)?, digest(&request.digest)?);
        let session = self.receiver.confirm(id, digest).await.map_err(to_status)?;
        Ok(Response::new(v1::Receipt { session: Some(session.into()) }))
    }

    async fn read_chunk(&self, request: Request<v1::ReadChunkRequest>) -> Reply<v1::Data> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let purpose = if request.for_mover { Purpose::Mover } else { Purpose::Client };
        let (id, digest) = (chunk_id(&request.id)?, digest(&request.digest)?);
        let bytes = self
            .chunks
            .read(id, digest, request.start..request.end, purpose)
            .await
            .map_err(to_status)?;
        Ok(Response::new(v1::Data::with_crc(bytes)))
    }

    async fn read_bundle(&self, request: Request<v1::ReadBundleRequest>) -> Reply<v1::Bundle> {
        let v1::ReadBundleRequest { to, chunks } = request.into_inner();
        self.check_recipient(to)?;
        if chunks.iter().map(|chunk| u64::from(chunk.length)).sum::<u64>() > MAX_CHUNK_BYTES as u64
        {
            return Err(Status::invalid_argument("the bundle is too long"));
        }
        let wanted = chunks
            .iter()
            .map(|chunk| Ok((chunk_id(&chunk.id)?, digest(&chunk.digest)?, chunk.length)));
        let chunks = self.chunks.read_bundle(wanted.collect::<Result<_, Status>>()?).await;
        Ok(Response::new(v1::Bundle { chunks }))
    }

    async fn announce(&self, request: Request<v1::AnnounceRequest>) -> Reply<v1::Empty> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let announcement = Announcement::from_wire(request)?;
        // It could carry plans that the catalog has forgotten, and that would pass for newer ones.
        if !self.peers.is_outdated(announcement.session) {
            self.rounds.handle_announcement(announcement);
        }
        Ok(Response::new(v1::Empty {}))
    }

    async fn recall(&self, request: Request<v1::RecallRequest>) -> Reply<v1::Empty> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        self.records.recall(request.slot);
        Ok(Response::new(v1::Empty {}))
    }

    async fn identify(&self, _: Request<v1::Empty>) -> Reply<v1::Identity> {
        Ok(Response::new(self.process.to_wire()))
    }
}
