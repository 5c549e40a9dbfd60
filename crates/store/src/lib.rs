//! Checksummed chunks on one disk.
//!
//! A chunk is durable when `put` returns, and verified whenever it is read. The store never decides
//! to delete one. Every call blocks.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod envelope;
mod error;
mod identity;
mod large;
mod recent;
mod small;
#[cfg(test)]
mod tests;
mod wreck;

use std::{
    ops::Range,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use bytes::Bytes;
use isobar_types::ChunkId;
use parking_lot::Mutex;

pub use crate::{envelope::Buffer, error::Error, identity::Identity, wreck::Wreck};
use crate::{large::LargeChunks, recent::Recent, small::SmallChunks};

/// Shorter chunks go in a database, where many share one sync. Longer ones get a file each.
pub const SMALL_CHUNK_BYTES: usize = 32 << 10;

/// A 50th of the disk, and of the capacity, is never filled. The disk keeps at least this much,
/// because deleting a small chunk also has to write.
const LEAST_RESERVE_BYTES: u64 = 64 << 20;
const RESERVE_DIVISOR: u64 = 50;

const SMALL_CHUNKS_FILE: &str = "small.redb";
const SCRUB_MARK_FILE: &str = "scrub-mark";

pub struct Store {
    folder: PathBuf,
    /// The device and inode of the database, by which the folder is known to be the same.
    anchor: (u64, u64),
    small: SmallChunks,
    large: LargeChunks,
    recent: Mutex<Recent>,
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
        let anchor = std::fs::metadata(folder.join(SMALL_CHUNKS_FILE))
            .map(|file| (file.dev(), file.ino()))?;
        let large = LargeChunks::open(folder)?;
        let used_bytes = small.used_bytes()? + large.used_bytes()?;
        let identity = match known {
            Some(identity) => identity,
            None if used_bytes > 0 => return Err(Error::Incomplete(identity::FILE_NAME)),
            None => Identity::create(folder)?,
        };
        Ok((
            Self {
                folder: folder.into(),
                anchor,
                small,
                large,
                recent: Mutex::new(Recent::new()),
                capacity_bytes,
                used_bytes: used_bytes.into(),
            },
            identity,
        ))
    }

    pub fn set_identity(&self, identity: &Identity) -> Result<(), Error> {
        identity.write(&self.folder)
    }

    /// Fails if the folder is no longer the one that was opened, as when its disk has been unmounted.
    pub fn check_presence(&self) -> Result<(), Error> {
        match std::fs::metadata(self.folder.join(SMALL_CHUNKS_FILE)) {
            Ok(now) if (now.dev(), now.ino()) == self.anchor => Ok(()),
            _ => Err(Error::Vanished),
        }
    }

    /// The damaged database that was set aside, if there is one. This reads all of it.
    pub fn wreck(&self) -> Result<Option<Wreck>, Error> {
        Ok(Wreck::is_in(&self.folder)?.then(|| Wreck::search(&self.folder)).transpose()?)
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
        self.put_all([(id, data)])
    }

    /// As [`Self::put`], with one sync for all the small chunks. A failure may leave some stored.
    pub fn put_all<'a>(
        &self,
        chunks: impl IntoIterator<Item = (ChunkId, &'a [u8])>,
    ) -> Result<(), Error> {
        let mut small = Vec::new();
        for (id, data) in chunks {
            let header = envelope::header(id, data);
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

    /// `write` returns the size of what it replaced.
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
        self.give_back(*replaced.as_ref().unwrap_or(&stored_bytes));
        // The database would go on taking writes into a file that nobody can open again.
        replaced.and_then(|_| self.check_presence())
    }

    /// Reads part of a chunk, touching and verifying only the blocks that it lies in.
    pub fn read(&self, id: ChunkId, range: Range<u32>) -> Result<Bytes, Error> {
        self.read_into(id, range, Buffer::default())
    }

    pub fn read_into(
        &self,
        id: ChunkId,
        range: Range<u32>,
        buffer: Buffer,
    ) -> Result<Bytes, Error> {
        self.read_part(id, Some(range), buffer)
    }

    /// As [`Self::read_into`], but a small chunk can then be had from memory for a while.
    pub fn read_and_remember(
        &self,
        id: ChunkId,
        range: Range<u32>,
        buffer: Buffer,
    ) -> Result<Bytes, Error> {
        if let Some(file) = self.large.get(id)? {
            return envelope::read(&file, id, Some(range), buffer);
        }
        let whole = self.read_small(id, None)?;
        self.recent.lock().insert(id, whole.clone());
        slice(&whole, range).ok_or(Error::OutOfRange(id))
    }

    /// The one call that does not block.
    pub fn read_from_memory(&self, id: ChunkId, range: Range<u32>) -> Option<Bytes> {
        slice(self.recent.lock().get(id)?, range)
    }

    pub fn verify(&self, id: ChunkId) -> Result<(), Error> {
        self.read_part(id, None, Buffer::default()).map(drop)
    }

    /// Returns the bytes set free. The files go first, since that makes room for the database to write.
    pub fn delete(&self, ids: &[ChunkId]) -> Result<u64, Error> {
        ids.iter().for_each(|&id| self.recent.lock().remove(id));
        let deletions = ids
            .iter()
            .map(|&id| self.large.delete(id))
            .chain(std::iter::once_with(|| self.small.delete(ids)));
        deletions.map(|deleted| deleted.inspect(|&bytes| self.give_back(bytes))).sum()
    }

    /// The chunks in one of 256 shards, so that a sweep never holds them all in memory.
    pub fn list(&self, shard: u8) -> Result<Vec<ChunkId>, Error> {
        Ok([self.small.list(shard)?, self.large.list(shard)?].concat())
    }

    pub fn is_empty(&self) -> Result<bool, Error> {
        let first_found = (0..=u8::MAX)
            .map(|shard| self.list(shard))
            .find(|listed| !listed.as_ref().is_ok_and(Vec::is_empty));
        Ok(first_found.transpose()?.is_none())
    }

    pub fn used_bytes(&self) -> u64 {
        self.used_bytes.load(Relaxed)
    }

    pub fn free_bytes(&self) -> Result<u64, Error> {
        Ok(self.disk_free_bytes()?.min(self.unused_capacity(self.used_bytes())))
    }

    fn read_part(
        &self,
        id: ChunkId,
        range: Option<Range<u32>>,
        buffer: Buffer,
    ) -> Result<Bytes, Error> {
        match self.large.get(id)? {
            Some(file) => envelope::read(&file, id, range, buffer),
            None => self.read_small(id, range),
        }
    }

    fn read_small(&self, id: ChunkId, range: Option<Range<u32>>) -> Result<Bytes, Error> {
        envelope::read(
            &self.small.get(id)?.ok_or(Error::Missing(id))?,
            id,
            range,
            Buffer::default(),
        )
    }

    fn disk_free_bytes(&self) -> Result<u64, Error> {
        let disk = rustix::fs::statvfs(&self.folder).map_err(std::io::Error::from)?;
        let reserve_bytes =
            (disk.f_blocks * disk.f_frsize / RESERVE_DIVISOR).max(LEAST_RESERVE_BYTES);
        Ok((disk.f_bavail * disk.f_frsize).saturating_sub(reserve_bytes))
    }

    fn unused_capacity(&self, used_bytes: u64) -> u64 {
        self.capacity_bytes.map_or(u64::MAX, |capacity| {
            (capacity - capacity / RESERVE_DIVISOR).saturating_sub(used_bytes)
        })
    }

    fn give_back(&self, bytes: u64) {
        // Saturating, because a damaged file may have grown since it was counted.
        let _ =
            self.used_bytes.fetch_update(Relaxed, Relaxed, |used| Some(used.saturating_sub(bytes)));
    }
}

fn open_small_chunks(folder: &Path, is_new: bool) -> Result<SmallChunks, Error> {
    let path = folder.join(SMALL_CHUNKS_FILE);
    if !is_new && !path.try_exists()? && !Wreck::is_in(folder)? {
        return Err(Error::Incomplete(SMALL_CHUNKS_FILE));
    }
    match SmallChunks::open(&path) {
        Err(error) if error.is_loss() && !is_new => {
            Wreck::set_aside(folder)?;
            SmallChunks::open(&path)
        }
        opened => opened,
    }
}

fn slice(whole: &Bytes, range: Range<u32>) -> Option<Bytes> {
    whole.get(range.start as usize..range.end as usize).map(|part| whole.slice_ref(part))
}

fn shard(id: ChunkId) -> u8 {
    crc32fast::hash(&id.to_bytes()) as u8
}

/// Makes the names in a folder durable.
fn sync_folder(folder: &Path) -> std::io::Result<()> {
    std::fs::File::open(folder)?.sync_all()
}
