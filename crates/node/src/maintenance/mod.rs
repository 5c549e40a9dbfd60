//! The one task that changes which chunks this node holds, other than by a client's write.
//!
//! It fetches, reports and deletes strictly in turn. So when the catalog calls a chunk garbage, no
//! commit of this node's can still be on its way to list it. The scrubber only reads, and runs beside it.

mod damage;
mod error;
mod guest_store;
mod listing;
mod mover;
mod reclaimer;
mod reconciler;
mod reporter;
mod salvager;
mod scrubber;

use std::{convert::Infallible, sync::Arc, time::Instant};

use tracing::{debug, warn};

pub(crate) use self::{
    damage::DamageChecker, guest_store::GuestStore, mover::Mover, reclaimer::Reclaimer,
    reconciler::Reconciler, reporter::HoldingsReporter, salvager::Salvager, scrubber::Scrubber,
};
use self::{error::Result, reclaimer::Sweep, salvager::SalvageSchedule};
use crate::{
    catalog::BatchStats,
    cluster::ClusterConfig,
    storage::{Disk, MaintenanceQueue},
};

/// Gives each step of maintenance its turn.
pub(crate) struct Maintenance {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) checker: DamageChecker,
    pub(crate) guest_store: GuestStore,
    pub(crate) mover: Mover,
    pub(crate) reclaimer: Reclaimer,
    pub(crate) reconciler: Reconciler,
    pub(crate) salvager: Salvager,
}

impl Maintenance {
    pub(crate) async fn run(self) -> Infallible {
        let (mut sweep, mut last_batch) = (Sweep::default(), BatchStats::default());
        let (mut salvage, mut guests_untracked_since) =
            (SalvageSchedule::new(), Some(Instant::now()));
        loop {
            let is_reconciled = or_log(self.reconciler.reconcile().await);
            let mut has_more = false;
            if is_reconciled && self.disk.is_sick() {
                or_log(self.checker.report_unreadable().await);
            } else if is_reconciled {
                or_log(self.salvager.salvage_if_due(&mut salvage).await);
                or_log(self.checker.report_unreadable().await);
                has_more |= or_log(self.mover.move_batch(&mut last_batch).await);
                has_more |= or_log(self.guest_store.store_waiting().await);
                or_log(self.guest_store.evict_expired(&mut guests_untracked_since).await);
                or_log(self.reclaimer.free_set_aside().await);
                has_more |= or_log(self.reclaimer.reclaim(&mut sweep).await);
                or_log(self.reclaimer.compact().await);
            }
            if !has_more {
                self.queue.wait(self.config.timing().heartbeat).await;
            }
        }
    }
}

/// A step that fails is tried again at its next turn, and holds up no other.
fn or_log<T: Default>(step: Result<T>) -> T {
    step.unwrap_or_else(|error| {
        if error.is_disconnected() {
            debug!(error = error.to_string(), "maintenance must wait");
        } else {
            warn!(error = error.to_string(), "maintenance failed");
        }
        T::default()
    })
}
