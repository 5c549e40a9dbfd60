//! The node's end of the mover: pull, verify, sync, and only then commit.

use std::{sync::Arc, time::Instant};

use futures::{StreamExt, stream};
use isobar_proto::{
    Malformed, required,
    v1::{
        self,
        commit_request::{Change, Hold},
    },
};
use isobar_store::Store;
use isobar_types::{Arrival, Chunk, NodeId};
use tonic::Status;
use tracing::{info, warn};

use super::compare::Wanted;
use crate::{
    MAX_CHUNKS_AHEAD, Node, WINDOW_BYTES, coordinator::Patience, disk::Purpose, hashed::Hashed,
};

/// While clients are reading, a node rests this many times as long as a lot of repairs took.
const REST_PER_WORK: u32 = 2;

struct Order {
    chunk: Chunk,
    replaces: Option<NodeId>,
    is_repair: bool,
}

/// What a lot came to, by which the coordinator knows the speed of repair.
#[derive(Clone, Copy, Default)]
pub(super) struct Lot {
    bytes: u64,
    seconds: f64,
}

impl Node {
    /// Fetches one lot of chunks. Returns whether to come back at once.
    pub(super) async fn carry_out_orders(
        self: &Arc<Self>,
        last_lot: &mut Lot,
    ) -> Result<bool, Status> {
        if !self.chores.take_orders() {
            return Ok(false);
        }
        let orders = self.take_orders(std::mem::take(last_lot)).await?;
        let Some(longest) = orders.iter().map(|order| order.chunk.length as usize).max() else {
            return Ok(false);
        };
        let began = Instant::now();
        let bundled = self.pull_in_bundles(orders.iter().map(|order| &order.chunk)).await?;
        let (done, rest): (Vec<_>, Vec<_>) =
            orders.into_iter().partition(|order| bundled.contains(&order.chunk.id));
        let pulls = stream::iter(rest).map(|order| self.clone().pull(order));
        let mut pulled: Vec<_> = pulls
            .buffer_unordered((WINDOW_BYTES / longest.max(1)).min(MAX_CHUNKS_AHEAD))
            .collect()
            .await;
        pulled.extend(done.into_iter().map(Ok));
        let arrived: Vec<&Order> = pulled.iter().flatten().collect();
        if !arrived.is_empty() {
            let arrivals = arrived
                .iter()
                .map(|order| Arrival { chunk: order.chunk.id, replaces: order.replaces }.into());
            self.commit_for_certain(Change::Hold(Hold { arrivals: arrivals.collect() })).await?;
            let bytes: u64 = arrived.iter().map(|order| u64::from(order.chunk.length)).sum();
            self.metrics.moved_bytes.inc_by(bytes);
            self.metrics.moved_chunks.inc_by(arrived.len() as u64);
            let repaired = arrived.iter().filter(|order| order.is_repair).count();
            info!(
                chunks = arrived.len(),
                bytes,
                repaired,
                took_ms = began.elapsed().as_millis() as u64,
                "chunks moved here"
            );
            if self.chores.take_readers() && repaired > 0 {
                // Bounded, because the keeper's other work waits too.
                let rest = (REST_PER_WORK * began.elapsed()).min(self.policy().timing.heartbeat);
                tokio::time::sleep(rest).await;
            }
            *last_lot = Lot { bytes, seconds: began.elapsed().as_secs_f64() };
        }
        if let Some(status) = pulled.iter().find_map(|pulled| pulled.as_ref().err()) {
            warn!(
                chunks = pulled.len() - arrived.len(),
                error = status.message(),
                "chunks could not be moved here"
            );
            // The same orders will come again, and would fail again at once.
            tokio::time::sleep(self.policy().timing.lease).await;
        }
        // The next orders should rest on the room that this lot has left.
        self.pulse.refresh().await;
        // Asking again is also how the coordinator learns that this lot is over.
        self.chores.note_orders();
        Ok(true)
    }

    /// Tells the catalog of chunks that it lists here and that cannot be read, so that they are repaired.
    pub(super) async fn disown_damaged(&self) -> Result<bool, Status> {
        let reported = self.chores.unreadable();
        if reported.is_empty() {
            return Ok(false);
        }
        // A reader with an old record asks for chunks that have rightly gone, and a chunk may have
        // been fetched again since it failed.
        let me = self.ledger.standing()?.node();
        let ids = Vec::from_iter(reported.iter().copied());
        let mut suspects = self.describe(&ids, Wanted::All).await?.records;
        suspects.retain(|chunk| chunk.holders.contains(&me));
        let verify = |store: &Store, chunk: &Chunk| store.verify(chunk.id, chunk.digest);
        let (_, lost) = self.sort_by_soundness(suspects, verify).await?;
        if let Some(first) = lost.first() {
            warn!(chunks = lost.len(), %first, "damaged chunks found");
        }
        self.disown(lost).await?;
        self.chores.forget_unreadable(&reported);
        Ok(false)
    }

    async fn take_orders(&self, last_lot: Lot) -> Result<Vec<Order>, Status> {
        let caller = self.ledger.standing()?.caller();
        let request = v1::TakeOrdersRequest {
            caller,
            pulled_bytes: last_lot.bytes,
            pulling_seconds: last_lot.seconds,
        };
        let orders = self
            .coordinator
            .ask(Patience::BRIEF, |mut client| async move { client.take_orders(request).await })
            .await?;
        let order = |pull: v1::orders::Pull| {
            Ok(Order {
                chunk: required(pull.chunk, "chunk")?,
                replaces: pull.replaces.map(NodeId),
                is_repair: pull.is_repair,
            })
        };
        Ok(orders.pulls.into_iter().map(order).collect::<Result<_, Malformed>>()?)
    }

    async fn pull(self: Arc<Self>, order: Order) -> Result<Order, Status> {
        let (data, _) = self.fetch(&order.chunk, 0..order.chunk.length, Purpose::Mover).await?;
        self.store_here(Hashed::verified(order.chunk.id, order.chunk.digest, data).await?).await?;
        Ok(order)
    }
}
