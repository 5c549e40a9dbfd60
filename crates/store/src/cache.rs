//! Small chunks that were read lately, verified and kept in memory.

use bytes::Bytes;
use isobar_types::{ChunkId, Digest};
use lru::LruCache;

const MAX_BYTES: usize = 8 << 20;

/// Each chunk is counted as this much more than its bytes.
const OVERHEAD_BYTES: usize = 192;

/// Keeps the most recently read small chunks, up to a fixed number of bytes.
pub(crate) struct ChunkCache {
    chunks: LruCache<ChunkId, (Digest, Bytes)>,
    bytes: usize,
}

impl ChunkCache {
    pub(crate) fn new() -> Self {
        Self { chunks: LruCache::unbounded(), bytes: 0 }
    }

    pub(crate) fn get(&mut self, id: ChunkId, digest: Digest) -> Option<&Bytes> {
        self.chunks.get(&id).filter(|(kept, _)| *kept == digest).map(|(_, data)| data)
    }

    pub(crate) fn insert(&mut self, id: ChunkId, digest: Digest, data: Bytes) {
        self.remove(id);
        self.bytes += OVERHEAD_BYTES + data.len();
        self.chunks.put(id, (digest, data));
        while self.bytes > MAX_BYTES
            && let Some((&oldest, _)) = self.chunks.peek_lru()
        {
            self.remove(oldest);
        }
    }

    pub(crate) fn remove(&mut self, id: ChunkId) {
        self.bytes -= self.chunks.pop(&id).map_or(0, |(_, data)| OVERHEAD_BYTES + data.len());
    }
}
