//! The digests of stored chunks. One in format 1 has none in its header, so it is hashed whole.

use std::num::NonZero;

use isobar_types::{ChunkId, Digest};
use lru::LruCache;
use parking_lot::Mutex;

use crate::{Error, envelope::Envelope};

const MAX_ENTRIES: NonZero<usize> = NonZero::new(16_384).unwrap();

/// Remembers the digests that had to be computed, so that short reads of an old chunk stay short.
/// The key includes the blocks' checksums, in case other bytes are put under the id.
pub(crate) struct DigestCache(Mutex<LruCache<(ChunkId, Digest), Digest>>);

impl DigestCache {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(LruCache::new(MAX_ENTRIES)))
    }

    pub(crate) fn of(&self, id: ChunkId, envelope: &Envelope) -> Result<Digest, Error> {
        if let Some(recorded) = envelope.digest {
            return Ok(recorded);
        }
        let key = (id, Digest::of(&envelope.checksums));
        if let Some(&known) = self.0.lock().get(&key) {
            return Ok(known);
        }
        let digest = Digest::of(&envelope.read_all()?);
        self.0.lock().put(key, digest);
        Ok(digest)
    }
}
