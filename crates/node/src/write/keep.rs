//! Keeping a write as a guest, where this node's readers would otherwise fetch it straight back.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use isobar_placement::MAX_KEPT_WRITE_BYTES;
use isobar_types::{File, FilePath};
use tokio::sync::OwnedSemaphorePermit;

use crate::Node;

/// The chunks of a write, for as long as it might be kept.
pub(super) struct Retained(Option<Vec<Bytes>>);

/// Those of a whole write, with the room that they take.
pub(super) struct Keepable {
    chunks: Vec<Bytes>,
    _window: OwnedSemaphorePermit,
}

impl Retained {
    pub(super) fn new(node: &Node, path: &FilePath, is_whole_file: bool) -> Self {
        let policy = node.policy();
        let has_readers = node.lodging.lock().guests.has_readers(path, &policy, Instant::now());
        Self((is_whole_file && has_readers).then(Vec::new))
    }

    /// `size` is that of the file so far.
    pub(super) fn push(&mut self, chunk: &Bytes, size: u64) {
        match &mut self.0 {
            Some(chunks) if size <= MAX_KEPT_WRITE_BYTES => chunks.push(chunk.clone()),
            _ => self.0 = None,
        }
    }

    pub(super) fn finish(self, window: OwnedSemaphorePermit) -> Option<Keepable> {
        self.0.map(|chunks| Keepable { chunks, _window: window })
    }
}

impl Keepable {
    /// The file is looked up as for a read, since only the coordinator knows if a guest is allowed.
    pub(super) async fn offer(self, node: Arc<Node>, file: File) {
        if let Ok(record) = node.look_up(&file.path).await
            && record.file.version == file.version
        {
            node.lodge_write(&record, &self.chunks);
        }
    }
}
