//! The node's store as a queue: reads wait their turn under the operator's cap, and are timed.

use std::{
    convert::Infallible,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use isobar_placement::ServiceRate;
use isobar_proto::{Reason, blocking};
use isobar_store::{Buffer, Error, Identity, SMALL_CHUNK_BYTES, Store};
use isobar_types::{ChunkId, Digest};
use parking_lot::Mutex;
use tonic::Status;
use tracing::{debug, error, info};

use crate::{Node, disk_health::DiskHealth, hashed::Hashed};

/// A read that would wait longer than this for its turn is refused.
const MAX_WAIT: Duration = Duration::from_secs(5);

const HEALTH_TICK: Duration = Duration::from_millis(500);

/// Who a read is for. Only clients' reads are capped and timed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Client,
    Mover,
}

pub(crate) struct Disk {
    store: Arc<Store>,
    max_rate: Option<f64>,
    free_at: Mutex<Instant>,
    measured: Mutex<ServiceRate>,
    health: Arc<Mutex<DiskHealth>>,
}

impl Disk {
    pub(crate) fn new(store: Store, max_rate: Option<f64>) -> Self {
        let now = Instant::now();
        Self {
            store: Arc::new(store),
            max_rate,
            free_at: Mutex::new(now),
            measured: Mutex::new(ServiceRate::new(now)),
            health: Arc::default(),
        }
    }

    pub(crate) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let store = self.store.clone();
        blocking(move || work(&store)).await
    }

    /// For work that changes the disk, by which its health is judged.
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

    pub(crate) async fn set_identity(&self, identity: Identity) -> Result<(), Error> {
        self.with_store(move |store| store.set_identity(&identity)).await
    }

    /// Bytes used and free. A disk that cannot say has no room.
    pub(crate) async fn usage(&self) -> (u64, u64) {
        self.with_store(|store| (store.used_bytes(), store.free_bytes().unwrap_or(0))).await
    }

    /// A small chunk that was read lately, if reads need not queue.
    pub(crate) fn read_from_memory(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
    ) -> Option<Bytes> {
        self.store.read_from_memory(id, digest, range).filter(|_| self.max_rate.is_none())
    }

    /// Reads a second.
    pub(crate) fn service_rate(&self) -> f64 {
        self.measured.lock().get(Instant::now()).min(self.max_rate.unwrap_or(f64::INFINITY))
    }

    /// When a read that arrives now will have been served, or `None` if the queue is full.
    fn take_turn(&self, rate: f64, now: Instant) -> Option<Instant> {
        let mut free_at = self.free_at.lock();
        (*free_at <= now + MAX_WAIT).then(|| {
            *free_at = now.max(*free_at) + Duration::from_secs_f64(1.0 / rate);
            *free_at
        })
    }
}

impl Node {
    pub(crate) async fn watch_disk(self: Arc<Self>) -> Infallible {
        let report = async {
            let mut was_sick = false;
            loop {
                tokio::time::sleep(HEALTH_TICK).await;
                self.disk.health.lock().handle_tick(HEALTH_TICK);
                let sickness = self.disk.sickness();
                if std::mem::replace(&mut was_sick, sickness.is_some()) != sickness.is_some() {
                    match sickness {
                        Some(cause) => error!(cause, "the disk is sick; writes go elsewhere"),
                        None => info!("the disk is well again"),
                    }
                    self.metrics.sick.set(was_sick.into());
                    self.pulse.hurry();
                }
            }
        };
        tokio::select! {
            never = self.disk.probe_when_due() => never,
            never = report => never,
        }
    }

    pub(crate) async fn read_here(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
        purpose: Purpose,
    ) -> Result<Bytes, Status> {
        if let Some(rate) = self.disk.max_rate.filter(|_| purpose == Purpose::Client) {
            let turn = self.disk.take_turn(rate, Instant::now());
            let turn = turn.ok_or_else(|| {
                Status::resource_exhausted("reads are arriving faster than its `max_rate`")
            })?;
            tokio::time::sleep_until(turn.into()).await;
        }
        let buffer = Buffer::for_range(&range);
        let timed = self.disk.with_store(move |store| {
            let began = Instant::now();
            let read = match purpose {
                Purpose::Client => store.read_and_remember(id, digest, range, buffer),
                Purpose::Mover => store.read_into(id, digest, range, buffer),
            };
            read.map(|bytes| (bytes, began.elapsed()))
        });
        let (bytes, took) = timed.await.map_err(|error| {
            if error.is_loss() {
                self.chores.note_unreadable(id);
            }
            status(error)
        })?;
        if purpose == Purpose::Client {
            self.chores.note_reader();
            self.disk.measured.lock().record(bytes.len() as u32, took);
        }
        Ok(bytes)
    }

    /// Whole chunks for another node's mover, with nothing in place of any that cannot be read.
    pub(crate) async fn read_bundle_here(&self, wanted: Vec<(ChunkId, Digest, u32)>) -> Vec<Bytes> {
        let read = |store: &Store| {
            let read = |(id, digest, length)| store.read(id, digest, 0..length).unwrap_or_default();
            wanted.into_iter().map(read).collect()
        };
        self.disk.with_store(read).await
    }

    /// Returns once the chunk is synced.
    pub(crate) async fn store_here(self: &Arc<Self>, chunk: Hashed) -> Result<(), Status> {
        if chunk.data().len() < SMALL_CHUNK_BYTES {
            self.spool.store(chunk).await
        } else {
            self.clone().sync_chunks(vec![chunk]).await
        }
    }

    /// The small ones share one sync.
    pub(crate) async fn sync_chunks(self: Arc<Self>, chunks: Vec<Hashed>) -> Result<(), Status> {
        let node = self.clone();
        let stored = self.disk.write(move |store| {
            let stored = store.put_all(
                chunks.iter().map(|chunk| (chunk.id(), chunk.digest(), &chunk.data()[..])),
            );
            // Noted here, because this runs to its end even if the sender has gone.
            chunks.iter().for_each(|chunk| node.chores.note_stored(chunk.id()));
            stored
        });
        stored.await.map_err(status)
    }
}

fn status(error: Error) -> Status {
    let message = error.to_string();
    match error {
        Error::Missing(_) => Status::not_found(message),
        Error::Corrupt(_) | Error::Mismatch(_) => Status::data_loss(message),
        Error::OutOfRange(_) => Status::out_of_range(message),
        _ if error.is_lack_of_room() => {
            let mut status = Status::resource_exhausted(message);
            Reason::Full.attach_to(&mut status);
            status
        }
        _ => {
            // Whoever asked is told, and a sick disk is logged once.
            debug!(error = message, "the disk has failed a request");
            Status::internal(message)
        }
    }
}
