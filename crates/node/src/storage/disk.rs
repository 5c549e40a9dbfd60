//! The store, used from async code, with every write watched for signs of a sick disk.

use std::{
    convert::Infallible,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_daemon::blocking;
use isobar_store::{Error, Store};
use parking_lot::Mutex;
use tracing::{error, info};

use super::health::DiskHealth;

const HEALTH_TICK: Duration = Duration::from_millis(500);

/// Runs work on the store away from the threads that answer requests.
pub(crate) struct Disk {
    store: Arc<Store>,
    health: Arc<Mutex<DiskHealth>>,
}

impl Disk {
    pub(crate) fn new(store: Store) -> Self {
        Self { store: Arc::new(store), health: Arc::default() }
    }

    /// This is only for the store's calls that do not block.
    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let store = self.store.clone();
        blocking(move || work(&store)).await
    }

    /// Runs work that changes the disk, and judges its health by how that goes.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let health = self.health.clone();
        let watched = move |store: &Store| {
            health.lock().handle_write_begun();
            let written = catch_unwind(AssertUnwindSafe(|| work(store)));
            let error = written.as_ref().ok().and_then(|written| written.as_ref().err());
            health.lock().handle_write_ended(error);
            written.unwrap_or_else(|panic| resume_unwind(panic))
        };
        self.with_store(watched).await
    }

    pub(crate) fn sickness(&self) -> Option<String> {
        self.health.lock().sickness().map(String::from)
    }

    pub(crate) fn is_sick(&self) -> bool {
        self.health.lock().sickness().is_some()
    }

    /// Returns the bytes used and free. A disk that cannot say has no room.
    pub(crate) async fn usage(&self) -> (u64, u64) {
        self.with_store(|store| (store.used_bytes(), store.free_bytes().unwrap_or(0))).await
    }

    /// Keeps the disk's health up to date, and tells `on_change` whenever it falls sick or recovers.
    pub(crate) async fn watch(&self, on_change: impl Fn(bool)) -> Infallible {
        let report = async {
            let mut was_sick = false;
            loop {
                tokio::time::sleep(HEALTH_TICK).await;
                self.health.lock().handle_tick(HEALTH_TICK);
                let sickness = self.sickness();
                if std::mem::replace(&mut was_sick, sickness.is_some()) != sickness.is_some() {
                    match sickness {
                        Some(cause) => error!(cause, "the disk is sick; writes go elsewhere"),
                        None => info!("the disk is well again"),
                    }
                    on_change(was_sick);
                }
            }
        };
        tokio::select! {
            never = self.probe_when_due() => never,
            never = report => never,
        }
    }

    async fn probe_when_due(&self) -> Infallible {
        loop {
            tokio::time::sleep(HEALTH_TICK).await;
            if self.health.lock().wants_probe() {
                let began = Instant::now();
                let probed = self.write(Store::probe).await;
                self.health.lock().handle_probe(probed.err().as_ref(), began.elapsed());
            }
        }
    }
}
