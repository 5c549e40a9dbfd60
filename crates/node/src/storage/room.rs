//! Room to grow: what the node keeps free for new writes, and what it does when that runs short.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_placement::GrowthBudget;
use isobar_types::BucketName;
use parking_lot::Mutex;
use tracing::{debug, info};

use super::disk::Disk;
use crate::cluster::HeartbeatSignal;

/// Budgets the disk's free space among the buckets that are growing.
pub(crate) struct RoomManager {
    disk: Arc<Disk>,
    heartbeat: Arc<HeartbeatSignal>,
    state: Mutex<State>,
}

struct State {
    budget: GrowthBudget,
    free_bytes: u64,
    is_draining: bool,
    /// Growth needs more than is free.
    is_short: bool,
    reorganised: Option<Instant>,
}

/// What a heartbeat says of the node's room.
pub(crate) struct RoomReport {
    pub(crate) used_bytes: u64,
    pub(crate) free_bytes: u64,
    pub(crate) reserved_bytes: u64,
    pub(crate) allotted_bytes: Vec<(BucketName, u64)>,
    pub(crate) growth_bytes_per_second: f64,
}

impl RoomManager {
    pub(crate) fn new(disk: Arc<Disk>, heartbeat: Arc<HeartbeatSignal>) -> Self {
        let state = State {
            budget: GrowthBudget::new(Instant::now()),
            free_bytes: 0,
            is_draining: false,
            is_short: false,
            reorganised: None,
        };
        Self { disk, heartbeat, state: Mutex::new(state) }
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.state.lock().is_draining
    }

    pub(crate) fn set_draining(&self, is_draining: bool) {
        self.state.lock().is_draining = is_draining;
    }

    /// Whether guests should go, and garbage without its usual grace.
    pub(crate) fn is_short(&self) -> bool {
        let state = self.state.lock();
        state.is_draining || state.is_short
    }

    /// The free bytes that growth does not need.
    pub(crate) fn spare_bytes(&self) -> u64 {
        let state = self.state.lock();
        state.free_bytes.saturating_sub(state.budget.reserved_bytes())
    }

    pub(crate) fn record_deletion(&self, bucket: &BucketName, bytes: u64) {
        self.state.lock().budget.record_deletion(bucket, bytes);
    }

    /// A bucket's part of the room is no quota. Outgrowing it only sets off a reorganisation, at
    /// most once in `period`.
    pub(crate) async fn record_write(&self, bucket: BucketName, bytes: u64, period: Duration) {
        {
            let mut state = self.state.lock();
            let has_outgrown = state.budget.record_write(bucket, bytes);
            if !has_outgrown || state.reorganised.is_some_and(|last| last.elapsed() < period) {
                return;
            }
            state.reorganised = Some(Instant::now());
        }
        self.reorganise().await;
    }

    /// Budgets again. If the room is short, garbage is then reclaimed at once, and the next heartbeat
    /// has the coordinator shed optional copies.
    async fn reorganise(&self) {
        let (_, free_bytes) = self.disk.usage().await;
        let mut state = self.state.lock();
        state.budget.allot(free_bytes);
        state.measure(free_bytes);
        debug!(free_bytes, reserved_bytes = state.budget.reserved_bytes(), "room budgeted again");
        if state.is_short {
            self.heartbeat.request();
        }
    }

    /// Measures the disk, and budgets for growth over `horizon`.
    pub(crate) async fn report(&self, horizon: Duration) -> RoomReport {
        let (used_bytes, free_bytes) = self.disk.usage().await;
        let mut state = self.state.lock();
        state.budget.advance(horizon, Instant::now());
        state.measure(free_bytes);
        let allotments = state.budget.allotments().map(|(bucket, bytes)| (bucket.clone(), bytes));
        RoomReport {
            used_bytes,
            free_bytes,
            reserved_bytes: state.budget.reserved_bytes(),
            allotted_bytes: allotments.collect(),
            growth_bytes_per_second: state.budget.growth_bytes_per_second(),
        }
    }
}

impl State {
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
