//! Keeping a write as a guest, where this node's readers would otherwise fetch it straight back.

use std::sync::Arc;

use bytes::Bytes;
use isobar_placement::MAX_KEPT_WRITE_BYTES;
use isobar_types::File;
use tokio::sync::OwnedSemaphorePermit;

use crate::{guests::GuestManager, record_cache::RecordCache};

/// The chunks of a write that may be kept as a guest, with the memory that they take.
pub(super) struct GuestCopy {
    chunks: Vec<Bytes>,
    _window: Arc<OwnedSemaphorePermit>,
}

impl GuestCopy {
    pub(super) fn new(window: Arc<OwnedSemaphorePermit>) -> Self {
        Self { chunks: Vec::new(), _window: window }
    }

    /// `size` is that of the file so far. Returns `None` once that is too much to keep.
    pub(super) fn with(mut self, chunk: &Bytes, size: u64) -> Option<Self> {
        self.chunks.push(chunk.clone());
        (size <= MAX_KEPT_WRITE_BYTES).then_some(self)
    }

    /// The file is looked up as for a read, since only the coordinator knows if a guest is allowed.
    pub(super) async fn offer(
        self,
        records: Arc<RecordCache>,
        guests: Arc<GuestManager>,
        file: File,
    ) {
        if let Ok(record) = records.look_up(&file.path).await
            && record.file.version == file.version
        {
            guests.handle_write(&record, &self.chunks);
        }
    }
}
