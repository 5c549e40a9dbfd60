//! What the rest of the node leaves for the maintenance task to do.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use isobar_types::ChunkId;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

/// Any candidates beyond these are left for a sweep to find.
const MAX_CANDIDATES: usize = 250_000;
const MAX_UNREADABLE: usize = 1024;

/// The work that waits for the maintenance task, and the means to wake it.
#[derive(Default)]
pub(crate) struct MaintenanceQueue {
    state: Mutex<State>,
    wake: Notify,
    /// This is outside the lock, since every read sets it.
    has_had_readers: AtomicBool,
    /// The number of a requested scrub that is yet to be done.
    scrub: watch::Sender<Option<u64>>,
}

#[derive(Default)]
struct State {
    has_orders: bool,
    wants_sweep: bool,
    unreadable: BTreeSet<ChunkId>,
    /// They are oldest first, each with when it was added.
    candidates: VecDeque<(Instant, ReclaimCandidate)>,
}

/// A chunk that may be garbage, so the catalog must be asked about it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ReclaimCandidate {
    pub(crate) chunk: ChunkId,
    /// It has been called garbage once, so reads that began before that have had their time.
    pub(crate) was_garbage: bool,
}

impl MaintenanceQueue {
    /// The write that brought the chunk may never commit.
    pub(crate) fn record_stored(&self, chunk: ChunkId) {
        self.add_candidates([ReclaimCandidate { chunk, was_garbage: false }]);
    }

    pub(crate) fn record_released(&self, chunks: Vec<ChunkId>, and_maybe_others: bool) {
        self.add_candidates(
            chunks.into_iter().map(|chunk| ReclaimCandidate { chunk, was_garbage: true }),
        );
        self.state.lock().wants_sweep |= and_maybe_others;
    }

    pub(crate) fn record_unreadable(&self, chunk: ChunkId) {
        let mut state = self.state.lock();
        if state.unreadable.len() < MAX_UNREADABLE {
            state.unreadable.insert(chunk);
        }
    }

    pub(crate) fn record_orders(&self) {
        self.state.lock().has_orders = true;
        self.wake.notify_one();
    }

    pub(crate) fn set_requested_scrub(&self, number: Option<u64>) {
        self.scrub.send_if_modified(|requested| std::mem::replace(requested, number) != number);
    }

    pub(crate) fn requested_scrub(&self) -> watch::Receiver<Option<u64>> {
        self.scrub.subscribe()
    }

    pub(crate) fn wake(&self) {
        self.wake.notify_one();
    }

    pub(crate) fn record_reader(&self) {
        self.has_had_readers.store(true, Relaxed);
    }

    pub(crate) fn take_readers(&self) -> bool {
        self.has_had_readers.swap(false, Relaxed)
    }

    /// Whether chunks that were found unreadable have yet to be dealt with.
    pub(crate) fn has_unreadable(&self) -> bool {
        !self.state.lock().unreadable.is_empty()
    }

    pub(crate) fn unreadable(&self) -> BTreeSet<ChunkId> {
        self.state.lock().unreadable.clone()
    }

    pub(crate) fn forget_unreadable(&self, chunks: &BTreeSet<ChunkId>) {
        self.state.lock().unreadable.retain(|chunk| !chunks.contains(chunk));
    }

    pub(crate) async fn wait(&self, at_most: Duration) {
        let _ = tokio::time::timeout(at_most, self.wake.notified()).await;
    }

    pub(crate) fn take_orders(&self) -> bool {
        std::mem::take(&mut self.state.lock().has_orders)
    }

    pub(crate) fn take_sweep(&self) -> bool {
        std::mem::take(&mut self.state.lock().wants_sweep)
    }

    pub(crate) fn add_candidates(&self, candidates: impl IntoIterator<Item = ReclaimCandidate>) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        for candidate in candidates {
            if state.candidates.len() < MAX_CANDIDATES {
                state.candidates.push_back((now, candidate));
            } else {
                state.wants_sweep = true;
            }
        }
    }

    /// A sweep waits while this is so, or it would only find again what it had to drop.
    pub(crate) fn is_backed_up(&self) -> bool {
        self.state.lock().candidates.len() > MAX_CANDIDATES / 2
    }

    /// Up to `limit` candidates that are at least `age` old.
    pub(crate) fn take_candidates(&self, age: Duration, limit: usize) -> Vec<ReclaimCandidate> {
        let mut state = self.state.lock();
        let due = std::iter::from_fn(|| {
            state.candidates.pop_front_if(|(since, _)| since.elapsed() >= age)
        });
        due.take(limit).map(|(_, candidate)| candidate).collect()
    }
}
