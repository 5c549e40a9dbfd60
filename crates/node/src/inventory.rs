//! Where the comparison of the disk with the catalog stands, and the chunks that it has set aside.
//!
//! None of this is stored. The catalog remembers that chunks are set aside, and the comparison
//! that begins every session finds them again.

use std::sync::Arc;

use isobar_types::{ChunkId, Session};
use parking_lot::Mutex;
use tokio::sync::watch;

#[derive(Default)]
pub(crate) struct Inventory {
    told: Mutex<Option<Told>>,
    /// The last session in which the catalog was known to list just what is here.
    compared: watch::Sender<Option<Session>>,
    set_aside: Mutex<Arc<SetAside>>,
}

/// What the last heartbeat said.
#[derive(Clone, Copy, PartialEq)]
struct Told {
    session: Session,
    keeps_unknown: bool,
}

/// Chunks that a rolled-back catalog does not know. They may be the only copies of files.
#[derive(Default)]
pub(crate) struct SetAside {
    /// In order.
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

impl Inventory {
    /// Returns whether this is news.
    pub(crate) fn hear(&self, session: Session, must_compare: bool, keeps_unknown: bool) -> bool {
        if !must_compare {
            self.note_compared(session);
        }
        let told = Some(Told { session, keeps_unknown });
        std::mem::replace(&mut *self.told.lock(), told) != told
    }

    /// Whether chunks that the catalog does not know must be kept. `None` until a heartbeat has said.
    pub(crate) fn keeps_unknown(&self, session: Session) -> Option<bool> {
        self.told.lock().filter(|told| told.session == session).map(|told| told.keeps_unknown)
    }

    pub(crate) fn is_compared(&self, session: Session) -> bool {
        *self.compared.borrow() == Some(session)
    }

    pub(crate) fn note_compared(&self, session: Session) {
        self.compared.send_replace(Some(session));
    }

    pub(crate) async fn first_comparison(&self) {
        let _ = self.compared.subscribe().wait_for(Option::is_some).await;
    }

    pub(crate) fn set_aside(&self) -> Arc<SetAside> {
        self.set_aside.lock().clone()
    }

    pub(crate) fn replace_set_aside(&self, chunks: SetAside) {
        *self.set_aside.lock() = Arc::new(chunks);
    }
}
