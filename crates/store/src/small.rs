//! Small chunks, in one database where many can share a sync.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use isobar_types::ChunkId;
use parking_lot::RwLock;
use redb::{
    Database, DatabaseError, ReadableDatabase, ReadableTableMetadata, Table, TableDefinition,
};

use crate::{Error, shard};

type Key = (u8, [u8; ChunkId::BYTES]);
const CHUNKS: TableDefinition<Key, &[u8]> = TableDefinition::new("chunks");
const CACHE_BYTES: usize = 8 << 20;

pub(crate) struct SmallChunks {
    path: PathBuf,
    /// After one failed write, as to a full disk, a database refuses everything until it is opened again.
    database: RwLock<Option<Database>>,
}

impl SmallChunks {
    /// The database's lock is the lock of the whole data folder.
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let database = match builder().create(path) {
            Err(DatabaseError::DatabaseAlreadyOpen) => return Err(Error::InUse),
            database => database.map_err(redb::Error::from)?,
        };
        let store = Self { path: path.into(), database: RwLock::new(Some(database)) };
        store.write(|_| Ok(()))?;
        Ok(store)
    }

    /// Returns the size of what it replaced.
    pub(crate) fn put(&self, envelopes: &[(ChunkId, Vec<u8>)]) -> Result<u64, Error> {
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
        self.write(|table| ids.iter().map(|&id| Ok(size(table.remove(key(id))?))).sum())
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

    pub(crate) fn used_bytes(&self) -> Result<u64, Error> {
        self.read(
            |table| Ok(table.stats()?.stored_bytes() - table.len()? * size_of::<Key>() as u64),
        )
    }

    fn read<T>(
        &self,
        query: impl FnOnce(redb::ReadOnlyTable<Key, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with_database(|database| query(database.begin_read()?.open_table(CHUNKS)?))
    }

    fn write<T>(
        &self,
        change: impl FnOnce(&mut Table<Key, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with_database(|database| {
            let transaction = database.begin_write()?;
            let result = change(&mut transaction.open_table(CHUNKS)?)?;
            transaction.commit()?;
            Ok(result)
        })
    }

    fn with_database<T>(
        &self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        if self.database.read().is_none() {
            let mut database = self.database.write();
            if database.is_none() {
                *database = Some(builder().open(&self.path).map_err(redb::Error::from)?);
            }
        }
        let result = self.database.read().as_ref().map_or(Err(redb::Error::PreviousIo), work);
        if matches!(result, Err(redb::Error::Io(_) | redb::Error::PreviousIo)) {
            *self.database.write() = None;
        }
        Ok(result?)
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
