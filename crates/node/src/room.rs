//! Room to grow: what the node keeps free for new writes, and what it does when that runs short.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use isobar_placement::Budget;
use isobar_proto::{Malformed, name, v1};
use isobar_store::Store;
use isobar_types::{BucketName, Session};
use tonic::Status;
use tracing::{debug, info};

use crate::{Node, hashed::Hashed};

pub(crate) struct Room {
    budget: Budget,
    free_bytes: u64,
    is_draining: bool,
    /// Growth needs more than is free.
    is_short: bool,
    reorganised: Option<Instant>,
}

impl Default for Room {
    fn default() -> Self {
        Self {
            budget: Budget::new(Instant::now()),
            free_bytes: 0,
            is_draining: false,
            is_short: false,
            reorganised: None,
        }
    }
}

impl Room {
    pub(crate) fn hear(
        &mut self,
        is_draining: bool,
        deleted_bytes: &BTreeMap<String, u64>,
    ) -> Result<(), Malformed> {
        self.is_draining = is_draining;
        for (bucket, &bytes) in deleted_bytes {
            self.budget.record_deletion(&name(bucket)?, bytes);
        }
        Ok(())
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.is_draining
    }

    /// Whether garbage should go without its usual grace.
    pub(crate) fn is_pressed(&self) -> bool {
        self.is_draining || self.is_short
    }

    pub(crate) fn spare_bytes(&self) -> u64 {
        self.free_bytes.saturating_sub(self.budget.reserved_bytes())
    }

    fn measure(&mut self, free_bytes: u64) {
        let needed_bytes = self.budget.reserved_bytes();
        if needed_bytes > free_bytes && !self.is_short {
            info!(
                free_bytes,
                needed_bytes, "short of room to grow; reclaiming, and shedding optional copies"
            );
        }
        (self.free_bytes, self.is_short) = (free_bytes, needed_bytes > free_bytes);
    }
}

impl Node {
    /// Stores a chunk of a new file. A bucket's part of the room is no quota: outgrowing it only
    /// sets off a reorganisation. Returns the session in which it was stored.
    pub(crate) async fn accept_write(
        self: &Arc<Self>,
        bucket: BucketName,
        chunk: Hashed,
    ) -> Result<Session, Status> {
        // Read first, so that a session that ends meanwhile makes the receipt void.
        let session = self.ledger.standing()?.session;
        if self.rules.lock().forbids(bucket.as_str()) {
            return Err(Status::failed_precondition("the bucket forbids its site"));
        }
        let period = self.policy().timing.heartbeat / 4;
        let must_reorganise = {
            let mut room = self.room.lock();
            if room.is_draining {
                return Err(Status::failed_precondition("it is being drained"));
            }
            // A write that finds no room counts too: it is the plainest sign that room is needed.
            let has_outgrown = room.budget.record_write(bucket, chunk.data().len() as u64);
            let is_due =
                has_outgrown && room.reorganised.is_none_or(|last| last.elapsed() >= period);
            if is_due {
                room.reorganised = Some(Instant::now());
            }
            is_due
        };
        if must_reorganise {
            self.reorganise().await;
        }
        self.store_here(chunk).await.map(|()| session)
    }

    /// Budgets again. If the room is short, the keeper then reclaims at once, and the next heartbeat
    /// has the coordinator shed optional copies.
    async fn reorganise(&self) {
        let (_, free_bytes) = self.disk.usage().await;
        let mut room = self.room.lock();
        room.budget.allot(free_bytes);
        room.measure(free_bytes);
        debug!(free_bytes, reserved_bytes = room.budget.reserved_bytes(), "room budgeted again");
        if room.is_short {
            self.pulse.hurry();
        }
    }

    /// The fields of a heartbeat that concern the disk.
    pub(crate) async fn report_room(&self) -> v1::HeartbeatRequest {
        let is_draining = self.room.lock().is_draining;
        let set_aside = self.inventory.set_aside();
        let (set_aside_chunks, set_aside_bytes) = set_aside.size();
        let is_empty = move |store: &Store| store.has_only(|id| set_aside.contains(id));
        let emptied = is_draining && self.disk.with_store(is_empty).await.unwrap_or(false);
        let (used_bytes, free_bytes) = self.disk.usage().await;
        let horizon = self.policy().tuning.growth_horizon;
        let mut room = self.room.lock();
        room.budget.advance(horizon, Instant::now());
        room.measure(free_bytes);
        v1::HeartbeatRequest {
            used_bytes,
            free_bytes,
            reserved_bytes: room.budget.reserved_bytes(),
            allotted_bytes: room
                .budget
                .allotments()
                .map(|(bucket, bytes)| (bucket.to_string(), bytes))
                .collect(),
            growth_bytes_per_second: room.budget.growth_bytes_per_second(),
            emptied,
            set_aside_chunks,
            set_aside_bytes,
            sick: self.disk.sickness(),
            ..v1::HeartbeatRequest::default()
        }
    }
}
