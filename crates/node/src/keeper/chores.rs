//! What the rest of the node leaves for the keeper to do.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use isobar_types::ChunkId;
use parking_lot::Mutex;
use tokio::sync::Notify;

/// Chunks in doubt. Any beyond these are left for a sweep to find.
const MAX_DOUBTS: usize = 250_000;
const MAX_UNREADABLE: usize = 1024;

#[derive(Default)]
pub(crate) struct Chores {
    state: Mutex<State>,
    wake: Notify,
    /// Outside the lock, since every read sets it.
    has_had_readers: AtomicBool,
}

#[derive(Default)]
struct State {
    has_orders: bool,
    wants_sweep: bool,
    unreadable: BTreeSet<ChunkId>,
    /// Oldest first, with when each arose.
    doubts: VecDeque<(Instant, Doubt)>,
}

/// A chunk that the catalog must be asked about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Doubt {
    pub(super) chunk: ChunkId,
    /// It has been called garbage once, so reads that began before that have had their time.
    pub(super) condemned: bool,
}

impl Chores {
    /// The write that brought the chunk may never commit.
    pub(crate) fn note_stored(&self, chunk: ChunkId) {
        self.doubt([Doubt { chunk, condemned: false }]);
    }

    pub(crate) fn note_released(&self, chunks: Vec<ChunkId>, and_maybe_others: bool) {
        self.doubt(chunks.into_iter().map(|chunk| Doubt { chunk, condemned: true }));
        self.state.lock().wants_sweep |= and_maybe_others;
    }

    pub(crate) fn note_unreadable(&self, chunk: ChunkId) {
        let mut state = self.state.lock();
        if state.unreadable.len() < MAX_UNREADABLE {
            state.unreadable.insert(chunk);
        }
    }

    pub(crate) fn note_orders(&self) {
        self.state.lock().has_orders = true;
        self.wake.notify_one();
    }

    pub(crate) fn wake(&self) {
        self.wake.notify_one();
    }

    pub(crate) fn note_reader(&self) {
        self.has_had_readers.store(true, Relaxed);
    }

    pub(super) fn take_readers(&self) -> bool {
        self.has_had_readers.swap(false, Relaxed)
    }

    /// Whether chunks that were found unreadable have yet to be dealt with.
    pub(crate) fn has_unreadable(&self) -> bool {
        !self.state.lock().unreadable.is_empty()
    }

    pub(super) fn unreadable(&self) -> BTreeSet<ChunkId> {
        self.state.lock().unreadable.clone()
    }

    pub(super) fn forget_unreadable(&self, chunks: &BTreeSet<ChunkId>) {
        self.state.lock().unreadable.retain(|chunk| !chunks.contains(chunk));
    }

    pub(super) async fn wait(&self, at_most: Duration) {
        let _ = tokio::time::timeout(at_most, self.wake.notified()).await;
    }

    pub(super) fn take_orders(&self) -> bool {
        std::mem::take(&mut self.state.lock().has_orders)
    }

    pub(super) fn take_sweep(&self) -> bool {
        std::mem::take(&mut self.state.lock().wants_sweep)
    }

    pub(super) fn doubt(&self, doubts: impl IntoIterator<Item = Doubt>) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        for doubt in doubts {
            if state.doubts.len() < MAX_DOUBTS {
                state.doubts.push_back((now, doubt));
            } else {
                state.wants_sweep = true;
            }
        }
    }

    /// A sweep waits while this is so, or it would only find again what it had to drop.
    pub(super) fn is_crowded(&self) -> bool {
        self.state.lock().doubts.len() > MAX_DOUBTS / 2
    }

    /// Up to `limit` doubts that are at least `age` old.
    pub(super) fn take_doubts(&self, age: Duration, limit: usize) -> Vec<Doubt> {
        let mut state = self.state.lock();
        let ripe =
            std::iter::from_fn(|| state.doubts.pop_front_if(|(since, _)| since.elapsed() >= age));
        ripe.take(limit).map(|(_, doubt)| doubt).collect()
    }
}
