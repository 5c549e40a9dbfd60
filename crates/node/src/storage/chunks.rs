//! Reading and storing the chunks on this node.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use isobar_daemon::batch;
use isobar_placement::ServiceRate;
use isobar_store::{Buffer, Error, SMALL_CHUNK_BYTES, Store};
use isobar_types::{ChunkId, Digest};
use parking_lot::Mutex;
use tracing::debug;

use super::{disk::Disk, hashed::HashedChunk, queue::MaintenanceQueue};
use crate::error::{Classified, ErrorKind};

/// A read that would wait longer than this for its turn is refused.
const MAX_WAIT: Duration = Duration::from_secs(5);

/// How many small chunks may wait for a sync, and how many share one.
const SYNC_BATCH: usize = 1024;

/// Who a read is for. Only clients' reads are capped and timed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Client,
    Mover,
}

/// The chunks on this node's disk. Clients' reads wait their turn under the operator's cap, and
/// small chunks that arrive during one sync share the next.
pub(crate) struct LocalChunks {
    disk: Arc<Disk>,
    queue: Arc<MaintenanceQueue>,
    small_chunks: batch::Sender<HashedChunk, Result<(), ChunkError>>,
    max_rate: Option<f64>,
    /// When the reads that are waiting under `max_rate` will all have been served.
    free_at: Mutex<Instant>,
    measured: Mutex<ServiceRate>,
}

/// Why a chunk could not be read or stored here.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum ChunkError {
    #[error(transparent)]
    Store(Arc<Error>),
    #[error("reads are arriving faster than its `max_rate`")]
    TooManyReads,
    #[error("the node is stopping")]
    Stopping,
}

impl From<Error> for ChunkError {
    fn from(cause: Error) -> Self {
        let error = Self::Store(Arc::new(cause));
        if error.kind() == ErrorKind::Internal {
            // Whoever asked is told, and a sick disk is logged once.
            debug!(%error, "the disk has failed a request");
        }
        error
    }
}

impl Classified for ChunkError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Store(error) => match **error {
                Error::Missing(_) => ErrorKind::NotFound,
                Error::Corrupt(_) | Error::Mismatch(_) => ErrorKind::Damaged,
                Error::OutOfRange(_) => ErrorKind::OutOfRange,
                _ if error.is_lack_of_room() => ErrorKind::Full,
                _ => ErrorKind::Internal,
            },
            Self::TooManyReads => ErrorKind::Overloaded,
            Self::Stopping => ErrorKind::Unavailable,
        }
    }
}

impl LocalChunks {
    /// Starts the task that syncs small chunks, which ends when this is dropped.
    pub(crate) fn start(
        disk: Arc<Disk>,
        queue: Arc<MaintenanceQueue>,
        max_rate: Option<f64>,
    ) -> Self {
        let (small_chunks, batches) = batch::channel(SYNC_BATCH);
        tokio::spawn(sync_batches(disk.clone(), queue.clone(), batches));
        let now = Instant::now();
        let (free_at, measured) = (Mutex::new(now), Mutex::new(ServiceRate::new(now)));
        Self { disk, queue, small_chunks, max_rate, free_at, measured }
    }

    /// How many reads it can serve in a second.
    pub(crate) fn service_rate(&self) -> f64 {
        self.measured.lock().get(Instant::now()).min(self.max_rate.unwrap_or(f64::INFINITY))
    }

    /// A small chunk that was read lately, if reads need not queue.
    pub(crate) fn read_from_cache(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
    ) -> Option<Bytes> {
        self.disk.store().read_from_cache(id, digest, range).filter(|_| self.max_rate.is_none())
    }

    pub(crate) async fn read(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
        purpose: Purpose,
    ) -> Result<Bytes, ChunkError> {
        if let Some(rate) = self.max_rate.filter(|_| purpose == Purpose::Client) {
            let turn = self.take_turn(rate, Instant::now());
            let turn = turn.ok_or(ChunkError::TooManyReads)?;
            tokio::time::sleep_until(turn.into()).await;
        }
        let buffer = Buffer::for_range(&range);
        let timed = self.disk.with_store(move |store| {
            let began = Instant::now();
            let read = match purpose {
                Purpose::Client => store.read_and_cache(id, digest, range, buffer),
                Purpose::Mover => store.read_into(id, digest, range, buffer),
            };
            read.map(|bytes| (bytes, began.elapsed()))
        });
        let (bytes, took) = timed.await.inspect_err(|error| {
            if error.is_loss() {
                self.queue.record_unreadable(id);
            }
        })?;
        if purpose == Purpose::Client {
            self.queue.record_reader();
            self.measured.lock().record(bytes.len() as u32, took);
        }
        Ok(bytes)
    }

    /// Whole chunks for another node's mover, with nothing in place of any that cannot be read.
    pub(crate) async fn read_bundle(&self, wanted: Vec<(ChunkId, Digest, u32)>) -> Vec<Bytes> {
        let read = |store: &Store| {
            let read = |(id, digest, length)| store.read(id, digest, 0..length).unwrap_or_default();
            wanted.into_iter().map(read).collect()
        };
        self.disk.with_store(read).await
    }

    /// Returns once the chunk is synced.
    pub(crate) async fn store(&self, chunk: HashedChunk) -> Result<(), ChunkError> {
        if chunk.data().len() < SMALL_CHUNK_BYTES {
            self.small_chunks.submit(chunk).await.unwrap_or(Err(ChunkError::Stopping))
        } else {
            self.store_all(vec![chunk]).await
        }
    }

    /// These share a sync with nothing else, so a batch too large for the disk fails no client's write.
    pub(crate) async fn store_all(&self, chunks: Vec<HashedChunk>) -> Result<(), ChunkError> {
        sync(&self.disk, self.queue.clone(), chunks).await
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

async fn sync_batches(
    disk: Arc<Disk>,
    queue: Arc<MaintenanceQueue>,
    mut batches: batch::Receiver<HashedChunk, Result<(), ChunkError>>,
) {
    while let Some(batch) = batches.next(SYNC_BATCH, |_| 1).await {
        let (chunks, replies): (_, Vec<_>) = batch.into_iter().unzip();
        let stored = sync(&disk, queue.clone(), chunks).await;
        for reply in replies {
            let _ = reply.send(stored.clone());
        }
    }
}

async fn sync(
    disk: &Disk,
    queue: Arc<MaintenanceQueue>,
    chunks: Vec<HashedChunk>,
) -> Result<(), ChunkError> {
    let stored = disk.write(move |store| {
        let stored = store
            .put_all(chunks.iter().map(|chunk| (chunk.id(), chunk.digest(), &chunk.data()[..])));
        // They are noted here, because this runs to its end even if the sender has gone.
        chunks.iter().for_each(|chunk| queue.record_stored(chunk.id()));
        stored
    });
    Ok(stored.await?)
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;

    use super::*;
    use crate::testing::{TempDisk, hashed};

    #[tokio::test]
    async fn chunks_that_wait_together_share_a_sync_and_its_outcome() {
        let disk = TempDisk::with_capacity(Some(1 << 20));
        let chunks = LocalChunks::start(disk.clone(), Arc::default(), None);
        let many = join_all((0..64).map(|number| hashed(number, vec![0; 30_000]))).await;
        let stored = join_all(many.iter().map(|chunk| chunks.store(chunk.clone()))).await;
        assert!(stored.into_iter().all(|stored| stored.unwrap_err().kind() == ErrorKind::Full));
        chunks.store(many[0].clone()).await.unwrap();
    }

    #[tokio::test]
    async fn a_read_under_another_digest_fails_and_is_left_for_maintenance() {
        let (disk, queue) = (TempDisk::new(), Arc::<MaintenanceQueue>::default());
        let chunks = LocalChunks::start(disk.clone(), queue.clone(), None);
        let chunk = hashed(1, "bytes").await;
        chunks.store(chunk.clone()).await.unwrap();
        let read = |digest| chunks.read(chunk.id(), digest, 1..3, Purpose::Client);
        assert_eq!(read(chunk.digest()).await.unwrap(), "yt");
        assert!(!queue.has_unreadable());
        assert_eq!(read(Digest::of(b"other")).await.unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(queue.unreadable(), [chunk.id()].into());
    }

    #[tokio::test]
    async fn reads_queue_under_the_cap_until_the_wait_is_too_long() {
        let chunks = LocalChunks::start(TempDisk::new().clone(), Arc::default(), Some(1.0));
        let now = Instant::now();
        let waits =
            std::iter::from_fn(|| chunks.take_turn(1.0, now)).map(|turn| (turn - now).as_secs());
        assert_eq!(waits.collect::<Vec<_>>(), [1, 2, 3, 4, 5, 6]);
    }
}
