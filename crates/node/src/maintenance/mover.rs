//! The node's end of the mover: pull, verify, sync, and only then commit.

use std::{collections::HashSet, sync::Arc, time::Instant};

use futures::{StreamExt, future::join_all, stream};
use isobar_store::SMALL_CHUNK_BYTES;
use isobar_types::{Chunk, ChunkId, PulledChunk};
use tracing::{debug, info, warn};

use super::{error::Result, reporter::HoldingsReporter};
use crate::{
    catalog::{BatchStats, Catalog, Change, PullOrder},
    cluster::{Candidate, ClusterConfig, HeartbeatSignal, SessionTracker},
    holders::{BUNDLE_BYTES, HolderClient},
    limits::chunks_ahead,
    metrics::Metrics,
    storage::{HashedChunk, LocalChunks, MaintenanceQueue, Purpose},
};

/// While clients are reading, a node rests this many times as long as a batch of repairs took.
const REST_PER_WORK: u32 = 2;

/// Carries out the coordinator's orders to bring chunks here, a batch at a time.
pub(crate) struct Mover {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) holders: Arc<HolderClient>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) reporter: HoldingsReporter,
    pub(crate) session: Arc<SessionTracker>,
}

impl Mover {
    /// Returns whether to come back at once.
    pub(super) async fn move_batch(&self, last_batch: &mut BatchStats) -> Result<bool> {
        if !self.queue.take_orders() {
            return Ok(false);
        }
        let orders = self.catalog.take_orders(std::mem::take(last_batch)).await?;
        if orders.is_empty() {
            return Ok(false);
        }
        let began = Instant::now();
        let pulled = self.pull_all(orders).await?;
        let arrived: Vec<&PullOrder> = pulled.iter().flatten().collect();
        if !arrived.is_empty() {
            *last_batch = self.commit(&arrived, began).await?;
        }
        if let Some(error) = pulled.iter().find_map(|pulled| pulled.as_ref().err()) {
            warn!(
                chunks = pulled.len() - arrived.len(),
                error = error.to_string(),
                "chunks could not be moved here"
            );
            // The same orders will come again, and would fail again at once.
            tokio::time::sleep(self.config.timing().lease).await;
        }
        // The next orders should rest on the room that this batch has left.
        self.heartbeat.refresh().await;
        // Asking again is also how the coordinator learns that this batch is over.
        self.queue.record_orders();
        Ok(true)
    }

    async fn commit(&self, arrived: &[&PullOrder], began: Instant) -> Result<BatchStats> {
        let pulled = arrived
            .iter()
            .map(|order| PulledChunk { chunk: order.chunk.id, replaces: order.replaces });
        self.reporter.commit(Change::AddPulled(pulled.collect())).await?;
        let bytes: u64 = arrived.iter().map(|order| u64::from(order.chunk.length)).sum();
        self.metrics.moved_bytes.inc_by(bytes);
        self.metrics.moved_chunks.inc_by(arrived.len() as u64);
        let repaired = arrived.iter().filter(|order| order.is_repair).count();
        let took_ms = began.elapsed().as_millis() as u64;
        info!(chunks = arrived.len(), bytes, repaired, took_ms, "chunks moved here");
        if self.queue.take_readers() && repaired > 0 {
            // It is bounded, because the rest of maintenance waits too.
            let rest = (REST_PER_WORK * began.elapsed()).min(self.config.timing().heartbeat);
            tokio::time::sleep(rest).await;
        }
        Ok(BatchStats { bytes, seconds: began.elapsed().as_secs_f64() })
    }

    /// What no bundle brings is pulled singly, which tries every holder and says what is wrong.
    async fn pull_all(&self, orders: Vec<PullOrder>) -> Result<Vec<Result<PullOrder>>> {
        let longest = orders.iter().map(|order| order.chunk.length as usize).fold(1, usize::max);
        let bundled = self.pull_in_bundles(&orders).await?;
        let (done, rest): (Vec<_>, Vec<_>) =
            orders.into_iter().partition(|order| bundled.contains(&order.chunk.id));
        let pulls = stream::iter(rest).map(|order| self.pull(order));
        let mut pulled: Vec<_> = pulls.buffer_unordered(chunks_ahead(longest)).collect().await;
        pulled.extend(done.into_iter().map(Ok));
        Ok(pulled)
    }

    async fn pull(&self, order: PullOrder) -> Result<PullOrder> {
        let Chunk { id, digest, length, .. } = order.chunk;
        let (data, _) = self.holders.fetch(&order.chunk, 0..length, Purpose::Mover).await?;
        self.chunks.store(HashedChunk::verified(id, digest, data).await?).await?;
        Ok(order)
    }

    /// Pulls small chunks many to a call and to a sync. One by one, their calls and threads would
    /// cost far more than their bytes, and a repair would starve the readers.
    async fn pull_in_bundles(&self, orders: &[PullOrder]) -> Result<HashSet<ChunkId>> {
        let me = self.session.current()?.node();
        let sources = self.holders.candidates(|node| node != me)?;
        let mut small: Vec<_> = orders.iter().map(|order| &order.chunk).collect();
        small.retain(|chunk| {
            (chunk.length as usize) < SMALL_CHUNK_BYTES && !chunk.holders.contains(&me)
        });
        let mut pulls = Vec::new();
        for source in sources.iter().filter(|source| !source.suspect) {
            let held: Vec<_> =
                small.extract_if(.., |chunk| chunk.holders.contains(&source.node)).collect();
            let longest = held.iter().map(|chunk| chunk.length as usize).fold(1, usize::max);
            let bundles = held.chunks(BUNDLE_BYTES / longest);
            pulls.extend(bundles.map(|bundle| self.pull_bundle(source, bundle.to_vec())));
        }
        let pulled = join_all(pulls).await.into_iter().filter_map(|pulled| {
            pulled.inspect_err(|error| debug!(error = error.to_string(), "a bundle failed")).ok()
        });
        Ok(pulled.flatten().collect())
    }

    async fn pull_bundle(&self, source: &Candidate, chunks: Vec<&Chunk>) -> Result<Vec<ChunkId>> {
        let sound = self.holders.fetch_bundle(source, &chunks).await?;
        let ids = sound.iter().map(HashedChunk::id).collect();
        self.chunks.store_all(sound).await?;
        Ok(ids)
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::NodeId;

    use super::*;
    use crate::{
        error::ErrorKind,
        testing::{Behaviour, TestNode},
        wiring,
    };

    #[tokio::test]
    async fn a_chunk_is_committed_once_it_is_here_from_whichever_holder_answers() {
        let node = TestNode::with_peers(&["b", "c"]);
        let chunk = node.add_file("b/k", 1, &["bytes"], &[2, 3]).chunks[0].clone();
        node.fake_peers.set_behaviour(2, Behaviour::Fails(ErrorKind::Internal));
        let replaces = Some(NodeId(2));
        node.fake_catalog.state().orders =
            vec![PullOrder { chunk: chunk.clone(), replaces, is_repair: false }];
        let (mover, mut last_batch) = (wiring::mover(&node), BatchStats::default());
        assert!(
            !mover.move_batch(&mut last_batch).await.unwrap(),
            "no heartbeat has told of orders"
        );

        node.storage.queue.record_orders();
        assert!(mover.move_batch(&mut last_batch).await.unwrap());
        assert!(node.has(chunk.id).await);
        let expected = Change::AddPulled(vec![PulledChunk { chunk: chunk.id, replaces }]);
        assert_eq!(
            (&node.fake_catalog.state().changes[..], last_batch.bytes),
            (&[expected][..], 5)
        );
    }

    #[tokio::test]
    async fn bytes_that_do_not_match_the_record_are_not_stored() {
        let node = TestNode::with_peers(&["b"]);
        let chunk = node.add_file("b/k", 1, &["bytes"], &[2]).chunks[0].clone();
        node.fake_peers.put(2, chunk.id, "BYTES".into());
        let order = PullOrder { chunk: chunk.clone(), replaces: None, is_repair: true };
        assert!(wiring::mover(&node).pull_all(vec![order]).await.unwrap()[0].is_err());
        assert!(!node.has(chunk.id).await);
    }
}
