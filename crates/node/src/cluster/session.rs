//! The node's session, and the writes in it that are still under way.
//!
//! Heartbeats tell the catalog which writes are over. That lets it refuse a late commit of one, and
//! only then may the chunks of an abandoned write be reclaimed.

use std::{collections::BTreeSet, sync::Arc};

use isobar_store::Checkpoint;
use isobar_types::{ClusterId, NodeId, Position, Session, WriteId, random_id};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::error::{CallError, Classified, ErrorKind};

/// A session's first sequence number is random, and below this. That leaves room for a trillion writes.
const FIRST_SEQUENCES: u64 = 1 << 62;

/// Each write adds a random step of up to this, so that a virtual machine that is restored with its
/// memory does not repeat an id.
const LONGEST_STEP: u64 = 1 << 24;

/// Knows the present session, gives out write ids, and tracks which writes are still in flight.
#[derive(Default)]
pub(crate) struct SessionTracker {
    state: Mutex<Option<State>>,
    changed: Notify,
}

struct State {
    info: SessionInfo,
    next_sequence: u64,
    pending: BTreeSet<u64>,
}

/// What the node says of itself in every call to a coordinator.
#[derive(Clone, Copy)]
pub(crate) struct SessionInfo {
    pub(crate) cluster: ClusterId,
    pub(crate) session: Session,
    /// The furthest that it has seen the catalog get.
    pub(crate) position: Position,
}

/// A write that is under way until this is dropped.
pub(crate) struct PendingWrite {
    tracker: Arc<SessionTracker>,
    info: SessionInfo,
    sequence: u64,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum SessionError {
    #[error("the node has not yet joined its cluster: check that the coordinator is running")]
    NotJoined,
    #[error("the node has used up its ids: restart it")]
    OutOfIds,
}

impl Classified for SessionError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Unavailable
    }
}

impl From<SessionError> for CallError {
    fn from(error: SessionError) -> Self {
        Self::of(error)
    }
}

impl SessionInfo {
    pub(crate) fn node(self) -> NodeId {
        self.session.node
    }

    pub(crate) fn checkpoint(self) -> Checkpoint {
        Checkpoint { session: self.session, position: self.position }
    }
}

impl SessionTracker {
    pub(crate) fn open(&self, info: SessionInfo) {
        let next_sequence = random_id() % FIRST_SEQUENCES;
        *self.state.lock() = Some(State { info, next_sequence, pending: BTreeSet::new() });
        self.changed.notify_one();
    }

    /// Notes a position that the coordinator gave in answer to a call in `session`.
    pub(crate) fn advance(&self, session: Session, position: Position) {
        if let Some(State { info, .. }) = &mut *self.state.lock()
            && info.session == session
            && info.position.index < position.index
        {
            info.position = position;
            self.changed.notify_one();
        }
    }

    /// Waits until the session or the position has changed. Only one task may do so.
    pub(crate) async fn changed(&self) {
        self.changed.notified().await;
    }

    pub(crate) fn current(&self) -> Result<SessionInfo, SessionError> {
        self.with_state(|state| state.info)
    }

    pub(crate) fn begin_write(self: &Arc<Self>) -> Result<PendingWrite, SessionError> {
        let step = 1 + random_id() % LONGEST_STEP;
        let write = self.with_state(|state| {
            state.next_sequence = state.next_sequence.checked_add(step)?;
            let sequence = state.next_sequence - 1;
            state.pending.insert(sequence);
            Some(PendingWrite { tracker: self.clone(), info: state.info, sequence })
        });
        write?.ok_or(SessionError::OutOfIds)
    }

    /// Every write below the first figure is over, but for those listed.
    pub(crate) fn settled(&self) -> Result<(u64, Vec<u64>), SessionError> {
        self.with_state(|state| (state.next_sequence, state.pending.iter().copied().collect()))
    }

    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> Result<T, SessionError> {
        self.state.lock().as_mut().map(work).ok_or(SessionError::NotJoined)
    }
}

impl PendingWrite {
    pub(crate) fn id(&self) -> WriteId {
        WriteId { session: self.info.session, sequence: self.sequence }
    }

    /// The session in which it began. It can be committed in no other.
    pub(crate) fn session(&self) -> SessionInfo {
        self.info
    }
}

impl Drop for PendingWrite {
    fn drop(&mut self) {
        if let Some(state) = &mut *self.tracker.state.lock()
            && state.info.session == self.info.session
        {
            state.pending.remove(&self.sequence);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn info(number: u32) -> SessionInfo {
        let session = Session { node: NodeId(1), number };
        SessionInfo { cluster: ClusterId(1), session, position: Position::default() }
    }

    #[test]
    fn a_write_is_pending_until_dropped_and_only_in_its_own_session() {
        let tracker = Arc::<SessionTracker>::default();
        assert!(tracker.begin_write().is_err());
        tracker.open(info(1));
        let old = tracker.begin_write().unwrap();
        let last = tracker.begin_write().unwrap().sequence;
        assert_eq!(tracker.settled().unwrap(), (last + 1, vec![old.sequence]));

        tracker.open(info(2));
        let new = tracker.begin_write().unwrap();
        drop(old);
        assert_eq!(tracker.settled().unwrap(), (new.sequence + 1, vec![new.sequence]));
    }

    #[test]
    fn a_session_that_is_given_out_again_repeats_no_id() {
        let tracker = Arc::<SessionTracker>::default();
        let mut ids = BTreeSet::new();
        for _restore in 0..100 {
            tracker.open(info(1));
            assert!((0..100).all(|_| ids.insert(tracker.begin_write().unwrap().id())));
        }
    }

    #[test]
    fn the_position_only_rises_and_a_late_answer_from_an_earlier_session_is_ignored() {
        let (tracker, at) =
            (Arc::<SessionTracker>::default(), |index| Position { epoch: 1, index });
        tracker.open(info(2));
        for (session, index) in [(2, 5), (2, 3), (1, 9)] {
            tracker.advance(info(session).session, at(index));
        }
        assert_eq!(tracker.current().unwrap().position, at(5));
    }
}
