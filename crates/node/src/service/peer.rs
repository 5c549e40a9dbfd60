//! Other daemons' requests.

use std::time::Duration;

use isobar_placement::Announcement;
use isobar_proto::{chunk_id, digest, name, v1};
use isobar_types::{NodeId, limits::MAX_CHUNK_BYTES};
use tonic::{Request, Response, Status};

use super::{Answer, Service};
use crate::{disk::Purpose, hashed::Hashed};

impl Service {
    fn check_recipient(&self, to: Option<v1::Recipient>) -> Result<(), Status> {
        let standing = self.0.ledger.standing()?;
        if to == Some(standing.addressing(standing.node())) {
            return Ok(());
        }
        Err(Status::permission_denied(format!(
            "the address now belongs to another node, {}",
            self.0.settings.name
        )))
    }
}

#[tonic::async_trait]
impl v1::peer_server::Peer for Service {
    async fn ping(&self, request: Request<v1::PingRequest>) -> Answer<v1::Empty> {
        let v1::PingRequest { to, from, round_trip_us } = request.into_inner();
        self.check_recipient(to)?;
        if let Some(sample) = round_trip_us {
            self.0.peers.hear_sample(NodeId(from), Duration::from_micros(sample));
        }
        Ok(Response::new(v1::Empty {}))
    }

    async fn store_chunk(&self, request: Request<v1::StoreChunkRequest>) -> Answer<v1::Receipt> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        if request.data.len() > MAX_CHUNK_BYTES {
            return Err(Status::invalid_argument("the chunk is too long"));
        }
        let chunk =
            Hashed::verified(chunk_id(&request.id)?, digest(&request.digest)?, request.data)
                .await?;
        let session = self.0.accept_write(name(&request.bucket)?, chunk).await?;
        Ok(Response::new(v1::Receipt { session: Some(session.into()) }))
    }

    async fn confirm_chunk(
        &self,
        request: Request<v1::ConfirmChunkRequest>,
    ) -> Answer<v1::Receipt> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let session = self.0.ledger.standing()?.session;
        let (id, digest) = (chunk_id(&request.id)?, digest(&request.digest)?);
        self.0.read_here(id, digest, 0..0, Purpose::Mover).await?;
        Ok(Response::new(v1::Receipt { session: Some(session.into()) }))
    }

    async fn read_chunk(&self, request: Request<v1::ReadChunkRequest>) -> Answer<v1::Data> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let purpose = if request.for_mover { Purpose::Mover } else { Purpose::Client };
        let (id, digest) = (chunk_id(&request.id)?, digest(&request.digest)?);
        let bytes = self.0.read_here(id, digest, request.start..request.end, purpose).await?;
        Ok(Response::new(v1::Data::sealed(bytes)))
    }

    async fn read_bundle(&self, request: Request<v1::ReadBundleRequest>) -> Answer<v1::Bundle> {
        let v1::ReadBundleRequest { to, chunks } = request.into_inner();
        self.check_recipient(to)?;
        if chunks.iter().map(|chunk| u64::from(chunk.length)).sum::<u64>() > MAX_CHUNK_BYTES as u64
        {
            return Err(Status::invalid_argument("the bundle is too long"));
        }
        let wanted = chunks
            .iter()
            .map(|chunk| Ok((chunk_id(&chunk.id)?, digest(&chunk.digest)?, chunk.length)));
        let chunks = self.0.read_bundle_here(wanted.collect::<Result<_, Status>>()?).await;
        Ok(Response::new(v1::Bundle { chunks }))
    }

    async fn announce(&self, request: Request<v1::AnnounceRequest>) -> Answer<v1::Empty> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        let announcement: Announcement = request.try_into()?;
        // It could carry plans that the catalog has forgotten, and that would pass for newer ones.
        if !self.0.peers.is_outdated(announcement.session) {
            self.0.arena.lock().hear(announcement);
        }
        Ok(Response::new(v1::Empty {}))
    }

    async fn recall(&self, request: Request<v1::RecallRequest>) -> Answer<v1::Empty> {
        let request = request.into_inner();
        self.check_recipient(request.to)?;
        self.0.records.lock().recall(request.slot);
        Ok(Response::new(v1::Empty {}))
    }

    async fn identify(&self, _: Request<v1::Empty>) -> Answer<v1::Identity> {
        Ok(Response::new(*self.0.identity.lock()))
    }
}
