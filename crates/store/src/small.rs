//! Small chunks, in one database where many can share a sync.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use bytes::Bytes;
use isobar_types::ChunkId;
use parking_lot::RwLock;
use redb::{
    Database, DatabaseError, ReadableDatabase, ReadableTableMetadata, Table, TableDefinition,
};

use crate::{Error, folder::shard, overlay::Overlay};

/// A chunk's shard and then its id, so that each shard is one range of the table.
type Key = (u8, [u8; ChunkId::BYTES]);
const CHUNKS: TableDefinition<Key, &[u8]> = TableDefinition::new("chunks");
const CACHE_BYTES: usize = 8 << 20;
const MIN_UNUSED_BYTES: u64 = 1 << 20;
const QUICK_COMPACTION_BYTES: u64 = 64 << 20;

/// The chunks that are kept in the database.
pub(crate) struct SmallChunks {
    path: PathBuf,
    /// After one failed write, as to a full disk, a database refuses everything until it is opened again.
    database: RwLock<Option<(Database, Access)>>,
    /// About how much of the file deletions have left unused.
    unused_bytes: AtomicU64,
}

/// What an open database can be used for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Access {
    Read,
    Write,
}

impl SmallChunks {
    /// The database's lock is the lock of the whole data folder.
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let database = match builder().create(path) {
            Err(DatabaseError::DatabaseAlreadyOpen) => return Err(Error::InUse),
            database => database.map_err(redb::Error::from)?,
        };
        let database = RwLock::new(Some((database, Access::Write)));
        let store = Self { path: path.into(), database, unused_bytes: 0.into() };
        store.probe()?;
        Ok(store)
    }

    /// Commits nothing, which still writes and syncs.
    pub(crate) fn probe(&self) -> Result<(), Error> {
        self.write(|_| Ok(()))
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.is_open_for(Access::Write)
    }

    /// Returns the size of what it replaced.
    pub(crate) fn put(&self, envelopes: &[(ChunkId, Vec<u8>)]) -> Result<u64, Error> {
        let added: u64 = envelopes.iter().map(|(_, envelope)| envelope.len() as u64).sum();
        self.unused_bytes.update(Relaxed, Relaxed, |unused| unused.saturating_sub(added));
        self.write(|table| {
            let mut insert = |id, envelope: &[u8]| Ok(size(table.insert(key(id), envelope)?));
            envelopes.iter().map(|(id, envelope)| insert(*id, envelope)).sum()
        })
    }

    pub(crate) fn get(&self, id: ChunkId) -> Result<Option<Bytes>, Error> {
        self.read(|table| {
            Ok(table.get(key(id))?.map(|envelope| Bytes::copy_from_slice(envelope.value())))
        })
    }

    /// Returns the size of what it deleted.
    pub(crate) fn delete(&self, ids: &[ChunkId]) -> Result<u64, Error> {
        // Even an empty commit needs room, which a full disk does not have.
        let is_any_here = self.read(|table| {
            ids.iter().try_fold(false, |any, &id| Ok(any || table.get(key(id))?.is_some()))
        })?;
        if !is_any_here {
            return Ok(0);
        }
        let bytes =
            self.write(|table| ids.iter().map(|&id| Ok(size(table.remove(key(id))?))).sum())?;
        self.unused_bytes.fetch_add(bytes, Relaxed);
        Ok(bytes)
    }

    pub(crate) fn list(&self, shard: u8) -> Result<Vec<ChunkId>, Error> {
        self.read(|table| {
            let mut ids = Vec::new();
            for entry in
                table.range((shard, [0; ChunkId::BYTES])..=(shard, [0xff; ChunkId::BYTES]))?
            {
                ids.extend(ChunkId::from_bytes(&entry?.0.value().1));
            }
            Ok(ids)
        })
    }

    /// Returns the size of all the chunks, and notes how much more the file takes.
    pub(crate) fn measure(&self) -> Result<u64, Error> {
        let (stats, chunks) = self.read(|table| Ok((table.stats()?, table.len()?)))?;
        let needed = stats.stored_bytes() + stats.metadata_bytes() + stats.fragmented_bytes();
        self.unused_bytes.store(self.file_bytes()?.saturating_sub(needed), Relaxed);
        Ok(stats.stored_bytes() - chunks * size_of::<Key>() as u64)
    }

    /// Gives unused room back to the file system, if that is worth holding up every small chunk for.
    /// The wait grows with what is kept, so a large database is compacted only for a disk that needs it.
    pub(crate) fn compact_if_due(&self, disk_free_bytes: u64) -> Result<u64, Error> {
        let unused = self.unused_bytes.load(Relaxed);
        if unused < MIN_UNUSED_BYTES {
            return Ok(0);
        }
        let before = self.file_bytes()?;
        let kept = before.saturating_sub(unused);
        let is_needed = unused > disk_free_bytes && unused > kept / 16;
        let is_cheap = unused > kept.max(16 * MIN_UNUSED_BYTES) && kept < QUICK_COMPACTION_BYTES;
        if !is_needed && !is_cheap {
            return Ok(0);
        }
        let mut open = self.database.write();
        let Some((database, Access::Write)) = &mut *open else { return Ok(0) };
        // A failure is not tried again until more has been deleted, since it holds things up too.
        self.unused_bytes.store(0, Relaxed);
        if let Err(error) = database.compact() {
            *open = None;
            return Err(redb::Error::from(error).into());
        }
        Ok(before.saturating_sub(self.file_bytes()?))
    }

    /// The file has holes, so its length says little.
    fn file_bytes(&self) -> Result<u64, Error> {
        Ok(std::fs::metadata(&self.path)?.blocks() * 512)
    }

    fn read<T>(
        &self,
        query: impl FnOnce(redb::ReadOnlyTable<Key, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with_database(Access::Read, |database| {
            query(database.begin_read()?.open_table(CHUNKS)?)
        })
    }

    fn write<T>(
        &self,
        change: impl FnOnce(&mut Table<Key, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with_database(Access::Write, |database| {
            let transaction = database.begin_write()?;
            let result = change(&mut transaction.open_table(CHUNKS)?)?;
            transaction.commit()?;
            Ok(result)
        })
    }

    fn with_database<T>(
        &self,
        access: Access,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        if !self.is_open_for(access) {
            self.reopen(access)?;
        }
        let result = match &*self.database.read() {
            Some((database, allowed)) if *allowed >= access => work(database),
            _ => Err(redb::Error::PreviousIo),
        };
        if matches!(result, Err(redb::Error::Io(_) | redb::Error::PreviousIo)) {
            *self.database.write() = None;
        }
        Ok(result?)
    }

    fn is_open_for(&self, access: Access) -> bool {
        self.database.read().as_ref().is_some_and(|(_, allowed)| *allowed >= access)
    }

    /// A failure leaves what was open for reading as it is.
    fn reopen(&self, access: Access) -> Result<(), redb::Error> {
        let mut open = self.database.write();
        if open.as_ref().is_some_and(|(_, allowed)| *allowed >= access) {
            return Ok(());
        }
        *open = Some(match builder().open(&self.path) {
            Ok(database) => (database, Access::Write),
            Err(_) if access == Access::Read => {
                (builder().create_with_backend(Overlay::open(&self.path)?)?, Access::Read)
            }
            Err(error) => return Err(error.into()),
        });
        Ok(())
    }
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    // Otherwise it is checked only after a crash, and trusts whatever it finds after a clean stop.
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder
}

fn key(id: ChunkId) -> Key {
    (shard(id), id.to_bytes())
}

fn size(envelope: Option<redb::AccessGuard<&[u8]>>) -> u64 {
    envelope.map_or(0, |envelope| envelope.value().len() as u64)
}
