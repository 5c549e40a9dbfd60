//! Whether the disk has been reconciled with the catalog, and the chunks that this has set aside.
//!
//! None of this is stored. The catalog remembers that chunks are set aside, and they are found
//! again when the disk is reconciled at the start of every session.

use std::sync::Arc;

use isobar_types::{ChunkId, Session};
use parking_lot::Mutex;
use tokio::sync::watch;

/// What heartbeats and the maintenance task tell each other about reconciling.
#[derive(Default)]
pub(crate) struct ReconcileState {
    instruction: Mutex<Option<UnknownChunkPolicy>>,
    /// The last session in which the catalog was known to list just what is here.
    reconciled: watch::Sender<Option<Session>>,
    set_aside: Mutex<Arc<SetAside>>,
}

/// What the last heartbeat said.
#[derive(Clone, Copy, PartialEq)]
struct UnknownChunkPolicy {
    session: Session,
    keeps_unknown: bool,
}

/// Chunks that a rolled-back catalog does not know. They may be the only copies of files.
#[derive(Default)]
pub(crate) struct SetAside {
    /// They are sorted, so that one can be searched for.
    chunks: Vec<ChunkId>,
    bytes: u64,
}

impl SetAside {
    pub(crate) fn new(mut chunks: Vec<ChunkId>, bytes: u64) -> Self {
        chunks.sort_unstable();
        Self { chunks, bytes }
    }

    pub(crate) fn chunks(&self) -> &[ChunkId] {
        &self.chunks
    }

    pub(crate) fn contains(&self, id: &ChunkId) -> bool {
        self.chunks.binary_search(id).is_ok()
    }

    /// The number of chunks, and their bytes.
    pub(crate) fn size(&self) -> (u64, u64) {
        (self.chunks.len() as u64, self.bytes)
    }
}

impl ReconcileState {
    /// Returns whether this is news.
    pub(crate) fn handle_heartbeat(
        &self,
        session: Session,
        must_reconcile: bool,
        keeps_unknown: bool,
    ) -> bool {
        if !must_reconcile {
            self.record_reconciled(session);
        }
        let instruction = Some(UnknownChunkPolicy { session, keeps_unknown });
        std::mem::replace(&mut *self.instruction.lock(), instruction) != instruction
    }

    /// Whether chunks that the catalog does not know must be kept. `None` until a heartbeat has said.
    pub(crate) fn keeps_unknown(&self, session: Session) -> Option<bool> {
        self.instruction
            .lock()
            .filter(|instruction| instruction.session == session)
            .map(|instruction| instruction.keeps_unknown)
    }

    pub(crate) fn is_reconciled(&self, session: Session) -> bool {
        *self.reconciled.borrow() == Some(session)
    }

    pub(crate) fn record_reconciled(&self, session: Session) {
        self.reconciled.send_replace(Some(session));
    }

    pub(crate) async fn first_reconciled(&self) {
        let _ = self.reconciled.subscribe().wait_for(Option::is_some).await;
    }

    pub(crate) fn set_aside(&self) -> Arc<SetAside> {
        self.set_aside.lock().clone()
    }

    pub(crate) fn replace_set_aside(&self, chunks: SetAside) {
        *self.set_aside.lock() = Arc::new(chunks);
    }
}
