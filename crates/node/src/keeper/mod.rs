//! The one task that changes which chunks this node holds, other than by a client's write.
//!
//! It fetches, disowns and deletes strictly in turn. So when the catalog calls a chunk garbage, no
//! commit of this node's can still be on its way to list it.

mod bundles;
mod chores;
mod compare;
mod guests;
mod listing;
mod mover;
mod reclaim;
mod salvage;

use std::{convert::Infallible, sync::Arc, time::Instant};

use isobar_proto::v1::commit_request::Change;
use tonic::{Code, Status};
use tracing::{debug, warn};

pub(crate) use self::chores::Chores;
use self::{mover::Lot, reclaim::Sweep, salvage::Salvage};
use crate::{Node, ledger::Write};

impl Node {
    pub(crate) async fn keep_chunks(self: Arc<Self>) -> Infallible {
        let (mut sweep, mut last_lot) = (Sweep::default(), Lot::default());
        let mut salvage = Salvage::default();
        let mut guests_unknown_since = Some(Instant::now());
        loop {
            let results = match self.compare_with_catalog().await {
                Ok(true) if self.disk.is_sick() => vec![self.disown_damaged().await],
                Ok(true) => vec![
                    self.salvage(&mut salvage).await,
                    self.disown_damaged().await,
                    self.carry_out_orders(&mut last_lot).await,
                    self.host_guests().await,
                    self.evict_guests(&mut guests_unknown_since).await,
                    self.free_set_aside().await,
                    self.reclaim(&mut sweep).await,
                    self.compact().await,
                ],
                not_compared => vec![not_compared],
            };
            let mut has_more = false;
            for result in results {
                match result {
                    Ok(more) => has_more |= more,
                    // Losing touch with the coordinator is logged once, by the heartbeat.
                    Err(status) if matches!(status.code(), Code::Unavailable | Code::Aborted) => {
                        debug!(error = status.message(), "upkeep must wait")
                    }
                    Err(status) => warn!(error = status.message(), "upkeep failed"),
                }
            }
            if !has_more {
                self.chores.wait(self.policy().timing.heartbeat).await;
            }
        }
    }

    async fn commit_for_certain(&self, change: Change) -> Result<(), Status> {
        self.repeat_until_certain(&self.ledger.begin_write()?, change).await
    }

    /// Does not return while the outcome is unknown, however long the coordinator is away.
    async fn repeat_until_certain(&self, write: &Write, change: Change) -> Result<(), Status> {
        loop {
            match self.commit(write, &change).await {
                Err(status) if status.code() != Code::Aborted => {
                    debug!(error = status.message(), "a commit is repeated")
                }
                outcome => return outcome,
            }
            tokio::time::sleep(self.policy().timing.heartbeat).await;
        }
    }
}
