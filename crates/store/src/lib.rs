//! Checksummed chunks on one disk.
//!
//! A chunk is durable when `put` returns, and is read only by naming its digest. The store never
//! decides to delete one. Every call blocks.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod cache;
mod checkpoint;
mod damaged;
mod digests;
mod envelope;
mod error;
mod folder;
mod identity;
mod large;
mod mount;
mod overlay;
mod small;
#[cfg(test)]
mod tests;

use std::{
    ops::Range,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use bytes::Bytes;
use isobar_types::{ChunkId, Digest, Mount};
use parking_lot::Mutex;

use crate::{
    cache::ChunkCache,
    digests::DigestCache,
    envelope::{Backing, Envelope},
    folder::SMALL_CHUNKS_FILE,
    large::LargeChunks,
    small::SmallChunks,
};
pub use crate::{
    checkpoint::Checkpoint, damaged::DamagedDatabase, envelope::Buffer, error::Error,
    identity::Identity,
};

/// Shorter chunks go in a database, where many share one sync. Longer ones get a file each.
pub const SMALL_CHUNK_BYTES: usize = 32 << 10;

/// A 50th of the disk, and of the capacity, is never filled. The disk keeps at least this much,
/// because deleting a small chunk also has to write.
const MIN_RESERVE_BYTES: u64 = 64 << 20;
const RESERVE_DIVISOR: u64 = 50;

const SCRUB_MARK_FILE: &str = "scrub-mark";

/// The chunks in one data folder.
pub struct Store {
    folder: PathBuf,
    /// The device and inode of the database, by which the folder is known to be the same.
    database_inode: (u64, u64),
    small: SmallChunks,
    large: LargeChunks,
    cache: Mutex<ChunkCache>,
    digests: DigestCache,
    capacity_bytes: Option<u64>,
    used_bytes: AtomicU64,
}

impl Store {
    /// Opens a data folder or makes a new one, and locks it for as long as the store lives.
    pub fn open(folder: &Path, capacity_bytes: Option<u64>) -> Result<(Self, Identity), Error> {
        if folder.is_file() {
            return Err(std::io::Error::from(std::io::ErrorKind::NotADirectory).into());
        }
        std::fs::create_dir_all(folder)?;
        let known = Identity::read(folder)?;
        let small = open_small_chunks(folder, known.is_none())?;
        let database_inode = std::fs::metadata(folder.join(SMALL_CHUNKS_FILE))
            .map(|file| (file.dev(), file.ino()))?;
        let large = LargeChunks::open(folder)?;
        let used_bytes = small.measure()? + large.used_bytes()?;
        let identity = match known {
            Some(identity) => identity.upgraded(folder)?,
            None if used_bytes > 0 => return Err(Error::Incomplete(identity::FILE_NAME)),
            None => Identity::create(folder)?,
        };
        Ok((
            Self {
                folder: folder.into(),
                database_inode,
                small,
                large,
                cache: Mutex::new(ChunkCache::new()),
                digests: DigestCache::new(),
                capacity_bytes,
                used_bytes: used_bytes.into(),
            },
            identity,
        ))
    }

    pub fn set_identity(&self, identity: &Identity) -> Result<(), Error> {
        identity.write(&self.folder)
    }

    /// Undoes the making of a new folder. One that has any chunk is left as it is.
    pub fn remove_if_empty(&self) -> Result<(), Error> {
        if self.has_only(|_| false)? {
            for name in [identity::FILE_NAME, SMALL_CHUNKS_FILE] {
                std::fs::remove_file(self.folder.join(name))?;
            }
            self.large.remove()?;
        }
        Ok(())
    }

    pub fn mount(&self) -> Option<Mount> {
        mount::of(&self.folder)
    }

    pub fn checkpoint(&self) -> Option<Checkpoint> {
        Checkpoint::read(&self.folder)
    }

    pub fn set_checkpoint(&self, checkpoint: Checkpoint) -> Result<(), Error> {
        self.check_presence()?;
        Ok(checkpoint.write(&self.folder)?)
    }

    /// Writes and syncs a little, to show that the disk still can.
    pub fn probe(&self) -> Result<(), Error> {
        self.large.probe()?;
        if self.small.is_writable() { Ok(()) } else { self.small.probe() }
    }

    /// Fails if the folder is no longer the one that was opened, as when its disk has been unmounted.
    pub fn check_presence(&self) -> Result<(), Error> {
        match std::fs::metadata(self.folder.join(SMALL_CHUNKS_FILE)) {
            Ok(now) if (now.dev(), now.ino()) == self.database_inode => Ok(()),
            _ => Err(Error::Vanished),
        }
    }

    /// The damaged database that was set aside, if there is one. This reads all of it.
    pub fn damaged_database(&self) -> Result<Option<DamagedDatabase>, Error> {
        Ok(DamagedDatabase::is_in(&self.folder)?
            .then(|| DamagedDatabase::search(&self.folder))
            .transpose()?)
    }

    /// How far the background scrub had come. It is only a hint, so it is not synced.
    pub fn scrub_mark(&self) -> Option<ChunkId> {
        ChunkId::parse(&std::fs::read_to_string(self.folder.join(SCRUB_MARK_FILE)).ok()?)
    }

    pub fn set_scrub_mark(&self, mark: Option<ChunkId>) -> Result<(), Error> {
        Ok(std::fs::write(
            self.folder.join(SCRUB_MARK_FILE),
            mark.map(|id| id.to_string()).unwrap_or_default(),
        )?)
    }

    /// Stores a chunk, in place of any earlier and perhaps damaged one with the same id.
    pub fn put(&self, id: ChunkId, data: &[u8]) -> Result<(), Error> {
        self.put_all([(id, Digest::of(data), data)])
    }

    /// Stores several chunks, with one sync for all the small ones. Each digest must be that of its
    /// data. A failure may leave some stored.
    pub fn put_all<'a>(
        &self,
        chunks: impl IntoIterator<Item = (ChunkId, Digest, &'a [u8])>,
    ) -> Result<(), Error> {
        let mut small = Vec::new();
        for (id, digest, data) in chunks {
            let header = envelope::header(id, digest, data);
            if data.len() < SMALL_CHUNK_BYTES {
                small.push((id, [&header, data].concat()));
            } else {
                self.with_room(header.len() + data.len(), || self.large.put(id, &header, data))?;
            }
        }
        match small.iter().map(|(_, envelope)| envelope.len()).sum() {
            0 => Ok(()),
            bytes => self.with_room(bytes, || self.small.put(&small)),
        }
    }

    /// Reserves room and then calls `write`, which returns the size of what it replaced.
    fn with_room(
        &self,
        bytes: usize,
        write: impl FnOnce() -> Result<u64, Error>,
    ) -> Result<(), Error> {
        let stored_bytes = bytes as u64;
        // Room is taken before the write, so that concurrent ones cannot overfill the store together.
        let disk_free_bytes = self.disk_free_bytes()?;
        let take_room = |used| {
            (stored_bytes <= disk_free_bytes.min(self.unused_capacity(used)))
                .then_some(used + stored_bytes)
        };
        self.used_bytes.fetch_update(Relaxed, Relaxed, take_room).map_err(|_| Error::Full)?;
        let replaced = write();
        self.release_room(*replaced.as_ref().unwrap_or(&stored_bytes));
        // The database would go on taking writes into a file that nobody can open again.
        replaced.and_then(|_| self.check_presence())
    }

    /// Reads part of the chunk that has this digest, touching only the blocks that it lies in.
    pub fn read(&self, id: ChunkId, digest: Digest, range: Range<u32>) -> Result<Bytes, Error> {
        self.read_into(id, digest, range, Buffer::default())
    }

    pub fn read_into(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
        buffer: Buffer,
    ) -> Result<Bytes, Error> {
        self.open_matching(id, digest)?.read(range, buffer)
    }

    /// Reads as [`Self::read_into`] does, and keeps a small chunk in the cache.
    pub fn read_and_cache(
        &self,
        id: ChunkId,
        digest: Digest,
        range: Range<u32>,
        buffer: Buffer,
    ) -> Result<Bytes, Error> {
        let envelope = self.open_matching(id, digest)?;
        if envelope.length as usize >= SMALL_CHUNK_BYTES {
            return envelope.read(range, buffer);
        }
        let whole = envelope.read_all()?;
        self.cache.lock().insert(id, digest, whole.clone());
        slice(&whole, range).ok_or(Error::OutOfRange(id))
    }

    /// Reads from the cache alone. This is the one call that does not block.
    pub fn read_from_cache(&self, id: ChunkId, digest: Digest, range: Range<u32>) -> Option<Bytes> {
        slice(self.cache.lock().get(id, digest)?, range)
    }

    /// Reads a chunk whole and hashes it again.
    pub fn verify(&self, id: ChunkId, digest: Digest) -> Result<(), Error> {
        let envelope = self.open_chunk(id)?;
        let is_right = envelope.digest.is_none_or(|recorded| recorded == digest)
            && Digest::of(&envelope.read_all()?) == digest;
        if is_right { Ok(()) } else { Err(Error::Mismatch(id)) }
    }

    /// The digest of whatever is stored under an id.
    pub fn digest(&self, id: ChunkId) -> Result<Digest, Error> {
        self.digests.of(id, &self.open_chunk(id)?)
    }

    /// The room that a chunk takes, sound or not, or zero if it is not here.
    pub fn stored_bytes(&self, id: ChunkId) -> Result<u64, Error> {
        match self.large.size(id)? {
            0 => Ok(self.small.get(id)?.map_or(0, |envelope| envelope.len() as u64)),
            bytes => Ok(bytes),
        }
    }

    /// Gives the room of deleted small chunks back to the disk, when that is due. Returns how much.
    pub fn compact(&self) -> Result<u64, Error> {
        self.small.compact_if_due(self.disk_free_bytes()?)
    }

    /// Returns the bytes set free. The files go first, since that makes room for the database to write.
    pub fn delete(&self, ids: &[ChunkId]) -> Result<u64, Error> {
        ids.iter().for_each(|&id| self.cache.lock().remove(id));
        let deletions = ids
            .iter()
            .map(|&id| self.large.delete(id))
            .chain(std::iter::once_with(|| self.small.delete(ids)));
        deletions.map(|deleted| deleted.inspect(|&bytes| self.release_room(bytes))).sum()
    }

    /// Lists the chunks in one of 256 shards, so that a sweep never holds them all in memory.
    pub fn list(&self, shard: u8) -> Result<Vec<ChunkId>, Error> {
        Ok([self.small.list(shard)?, self.large.list(shard)?].concat())
    }

    /// Whether every chunk here is one that `is_allowed` accepts.
    pub fn has_only(&self, is_allowed: impl Fn(&ChunkId) -> bool) -> Result<bool, Error> {
        (0..=u8::MAX)
            .try_fold(true, |all, shard| Ok(all && self.list(shard)?.iter().all(&is_allowed)))
    }

    pub fn used_bytes(&self) -> u64 {
        self.used_bytes.load(Relaxed)
    }

    pub fn free_bytes(&self) -> Result<u64, Error> {
        Ok(self.disk_free_bytes()?.min(self.unused_capacity(self.used_bytes())))
    }

    fn open_chunk(&self, id: ChunkId) -> Result<Envelope<'static>, Error> {
        let stored = match self.large.get(id)? {
            Some(file) => Backing::File(file),
            None => Backing::Memory(self.small.get(id)?.ok_or(Error::Missing(id))?),
        };
        Envelope::open(stored, id)
    }

    fn open_matching(&self, id: ChunkId, digest: Digest) -> Result<Envelope<'static>, Error> {
        let envelope = self.open_chunk(id)?;
        if self.digests.of(id, &envelope)? == digest {
            Ok(envelope)
        } else {
            Err(Error::Mismatch(id))
        }
    }

    fn disk_free_bytes(&self) -> Result<u64, Error> {
        let disk = rustix::fs::statvfs(&self.folder).map_err(std::io::Error::from)?;
        let reserve_bytes =
            (disk.f_blocks * disk.f_frsize / RESERVE_DIVISOR).max(MIN_RESERVE_BYTES);
        Ok((disk.f_bavail * disk.f_frsize).saturating_sub(reserve_bytes))
    }

    fn unused_capacity(&self, used_bytes: u64) -> u64 {
        self.capacity_bytes.map_or(u64::MAX, |capacity| {
            (capacity - capacity / RESERVE_DIVISOR).saturating_sub(used_bytes)
        })
    }

    fn release_room(&self, bytes: u64) {
        // It saturates, because a damaged file may have grown since it was counted.
        let _ =
            self.used_bytes.fetch_update(Relaxed, Relaxed, |used| Some(used.saturating_sub(bytes)));
    }
}

fn open_small_chunks(folder: &Path, is_new: bool) -> Result<SmallChunks, Error> {
    let path = folder.join(SMALL_CHUNKS_FILE);
    if !is_new && !path.try_exists()? && !DamagedDatabase::is_in(folder)? {
        return Err(Error::Incomplete(SMALL_CHUNKS_FILE));
    }
    match SmallChunks::open(&path) {
        Err(error) if error.is_loss() && !is_new => {
            DamagedDatabase::set_aside(folder)?;
            SmallChunks::open(&path)
        }
        opened => opened,
    }
}

fn slice(whole: &Bytes, range: Range<u32>) -> Option<Bytes> {
    whole.get(range.start as usize..range.end as usize).map(|part| whole.slice_ref(part))
}
