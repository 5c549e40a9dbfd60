//! Keeping a write as a guest, where this node's readers would otherwise fetch it straight back.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use isobar_placement::MAX_KEPT_WRITE_BYTES;
use isobar_types::{File, FilePath};
use tokio::sync::OwnedSemaphorePermit;

use crate::Node;

/// The chunks of a write that may be kept, with the room that they take.
pub(super) struct Keepable {
    chunks: Vec<Bytes>,
    _window: Arc<OwnedSemaphorePermit>,
}

impl Keepable {
    pub(super) fn if_read_here(
        node: &Node,
        path: &FilePath,
        window: &Arc<OwnedSemaphorePermit>,
    ) -> Option<Self> {
        let policy = node.policy();
        let has_readers = node.lodging.lock().guests.has_readers(path, &policy, Instant::now());
        has_readers.then(|| Self { chunks: Vec::new(), _window: window.clone() })
    }

    /// `size` is that of the file so far.
    pub(super) fn with(mut self, chunk: &Bytes, size: u64) -> Option<Self> {
        self.chunks.push(chunk.clone());
        (size <= MAX_KEPT_WRITE_BYTES).then_some(self)
    }

    /// The file is looked up as for a read, since only the coordinator knows if a guest is allowed.
    pub(super) async fn offer(self, node: Arc<Node>, file: File) {
        if let Ok(record) = node.look_up(&file.path).await
            && record.file.version == file.version
        {
            node.lodge_write(&record, &self.chunks);
        }
    }
}
