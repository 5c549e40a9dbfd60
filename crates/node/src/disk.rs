//! The node's store as a queue: reads wait their turn under the operator's cap, and are timed.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use isobar_placement::ServiceRate;
use isobar_proto::blocking;
use isobar_store::{Buffer, Error, Identity, SMALL_CHUNK_BYTES, Store};
use isobar_types::ChunkId;
use parking_lot::Mutex;
use tonic::Status;
use tracing::error;

use crate::{Node, hashed::Hashed};

/// A read that would wait longer than this for its turn is refused.
const MAX_WAIT: Duration = Duration::from_secs(5);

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
}

impl Disk {
    pub(crate) fn new(store: Store, max_rate: Option<f64>) -> Self {
        let now = Instant::now();
        Self {
            store: Arc::new(store),
            max_rate,
            free_at: Mutex::new(now),
            measured: Mutex::new(ServiceRate::new(now)),
        }
    }

    pub(crate) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> T + Send + 'static,
    ) -> T {
        let store = self.store.clone();
        blocking(move || work(&store)).await
    }

    pub(crate) async fn set_identity(&self, identity: Identity) -> Result<(), Error> {
        self.with_store(move |store| store.set_identity(&identity)).await
    }

    /// Bytes used and free. A disk that cannot say has no room.
    pub(crate) async fn usage(&self) -> (u64, u64) {
        self.with_store(|store| (store.used_bytes(), store.free_bytes().unwrap_or(0))).await
    }

    /// A small chunk that was read lately, if reads need not queue.
    pub(crate) fn read_from_memory(&self, id: ChunkId, range: Range<u32>) -> Option<Bytes> {
        self.store.read_from_memory(id, range).filter(|_| self.max_rate.is_none())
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
    pub(crate) async fn read_here(
        &self,
        id: ChunkId,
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
                Purpose::Client => store.read_and_remember(id, range, buffer),
                Purpose::Mover => store.read_into(id, range, buffer),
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
    pub(crate) async fn read_bundle_here(&self, wanted: Vec<(ChunkId, u32)>) -> Vec<Bytes> {
        let read = |store: &Store| {
            let read = |(id, length)| store.read(id, 0..length).unwrap_or_default();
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
        let stored = self.disk.with_store(move |store| {
            let stored = store.put_all(chunks.iter().map(|chunk| (chunk.id(), &chunk.data()[..])));
            // Noted here, because this runs to its end even if the sender has gone.
            chunks.iter().for_each(|chunk| node.chores.note_stored(chunk.id()));
            stored.map_err(status)
        });
        stored.await
    }
}

fn status(error: Error) -> Status {
    let message = error.to_string();
    match error {
        Error::Missing(_) => Status::not_found(message),
        Error::Corrupt(_) => Status::data_loss(message),
        Error::OutOfRange(_) => Status::out_of_range(message),
        Error::Full => Status::resource_exhausted(message),
        _ => {
            error!(error = message, "the disk has failed a request");
            Status::internal(message)
        }
    }
}
