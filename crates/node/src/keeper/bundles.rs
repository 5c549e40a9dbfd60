//! Pulling small chunks many to a call and to a sync.
//!
//! One by one, their calls and threads cost far more than their bytes, and a repair starves the readers.

use std::{collections::HashSet, sync::Arc};

use bytes::Bytes;
use futures::future::join_all;
use isobar_proto::v1::{self, read_bundle_request::Wanted};
use isobar_store::SMALL_CHUNK_BYTES;
use isobar_types::{Chunk, ChunkId};
use tonic::Status;
use tracing::debug;

use crate::{
    Node,
    hashed::Hashed,
    metrics::Crossing,
    peers::{Candidate, transfer_limit},
};

const BUNDLE_BYTES: usize = 1 << 20;

impl Node {
    /// Returns those that are now synced here. The rest are left to be pulled singly, which tries
    /// every holder and says what is wrong.
    pub(super) async fn pull_in_bundles<'a>(
        self: &Arc<Self>,
        chunks: impl Iterator<Item = &'a Chunk>,
    ) -> Result<HashSet<ChunkId>, Status> {
        let session = self.ledger.standing()?.session;
        let me = session.node;
        let sources = self.candidates(session, |node| node != me);
        let mut small: Vec<_> =
            chunks.filter(|chunk| (chunk.length as usize) < SMALL_CHUNK_BYTES).collect();
        // These are pulled from this node's own disk.
        small.retain(|chunk| !chunk.holders.contains(&me));
        let mut pulls = Vec::new();
        for source in sources.iter().filter(|source| !source.suspect) {
            let held: Vec<_> =
                small.extract_if(.., |chunk| chunk.holders.contains(&source.node)).collect();
            let longest = held.iter().map(|chunk| chunk.length as usize).fold(1, usize::max);
            let bundles = held.chunks(BUNDLE_BYTES / longest);
            pulls.extend(bundles.map(|bundle| self.pull_bundle(source, bundle.to_vec())));
        }
        let pulled = join_all(pulls).await.into_iter().filter_map(|pulled| {
            pulled.inspect_err(|status| debug!(error = status.message(), "a bundle failed")).ok()
        });
        Ok(pulled.flatten().collect())
    }

    async fn pull_bundle(
        self: &Arc<Self>,
        source: &Candidate,
        chunks: Vec<&Chunk>,
    ) -> Result<Vec<ChunkId>, Status> {
        let wanted = |chunk: &&Chunk| Wanted {
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
            length: chunk.length,
        };
        let request = v1::ReadBundleRequest {
            to: Some(self.ledger.standing()?.addressing(source.node)),
            chunks: chunks.iter().map(wanted).collect(),
        };
        let limit = transfer_limit(BUNDLE_BYTES);
        let bundle = self
            .peers
            .call(source.node, limit, async |mut client| client.read_bundle(request).await);
        let arrived = bundle.await?.chunks;
        let bytes = arrived.iter().map(Bytes::len).sum();
        if source.site != *self.settings.site() {
            self.metrics.note_crossing(Crossing::Move, bytes);
        }
        let mut sound = Vec::new();
        for (chunk, data) in chunks.iter().zip(arrived) {
            sound.extend(Hashed::verified(chunk.id, chunk.digest, data).await);
        }
        let ids = sound.iter().map(Hashed::id).collect();
        // Past the spool, where a bundle too large for the disk would take clients' writes down with it.
        self.clone().sync_chunks(sound).await.map(|()| ids)
    }
}
