//! The node's lease, under which it may trust what it has cached.

use std::time::Instant;

use parking_lot::Mutex;

/// While it runs, the leader tells this node before it changes a file, a key or a rule.
#[derive(Default)]
pub(crate) struct Lease(Mutex<Option<(u64, Instant)>>);

/// The lease at one moment.
#[derive(Clone, Copy, Default)]
pub(crate) struct LeaseState {
    /// Records that were leased in any other epoch are void.
    pub(crate) epoch: u64,
    pub(crate) is_held: bool,
}

impl Lease {
    pub(crate) fn renew(&self, epoch: u64, ends: Instant) {
        *self.0.lock() = Some((epoch, ends));
    }

    pub(crate) fn state(&self, now: Instant) -> LeaseState {
        let lease = *self.0.lock();
        lease.map(|(epoch, ends)| LeaseState { epoch, is_held: now < ends }).unwrap_or_default()
    }

    pub(crate) fn is_held(&self) -> bool {
        self.state(Instant::now()).is_held
    }
}
