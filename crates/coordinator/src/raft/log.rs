//! The Raft log and vote. Every change is synced before it is reported.

use std::{
    fmt::Debug,
    ops::{Bound, RangeBounds},
    path::Path,
    sync::Arc,
};

use isobar_proto::{Address, v1};
use isobar_types::random_id;
use openraft::{
    LogState, RaftLogReader,
    storage::{LogFlushed, RaftLogStorage},
};
use prost::Message;
use redb::{
    Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition,
    WriteTransaction,
};
use tokio::sync::watch;

use super::{
    convert::{self, Entry, LogId, Vote},
    error::FolderError,
    types::{APPEND_BYTES, StorageError, Types, on_disk, storage_error},
};

const FORMAT: &[u8] = &[1];
const CACHE_BYTES: usize = 16 << 20;

/// The `LogEntry` messages, by index.
const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");
/// The `format`, the `vote`, the last `purged` log id, the `folder`'s id, and the `address` at which it was last served.
const STATE: TableDefinition<&str, &[u8]> = TableDefinition::new("state");

/// Keeps openraft's log and vote in the file `log.redb`.
#[derive(Clone)]
pub(super) struct Log {
    database: Arc<Database>,
    /// The last entry whose effect is on disk outside the log. Without it, any may be purged.
    saved: Option<watch::Receiver<Option<LogId>>>,
}

impl Log {
    pub(super) fn open(path: &Path) -> Result<Self, FolderError> {
        let mut builder = Database::builder();
        // Entries have no checksums of their own, and a wrong one would be sent on to the others.
        builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
        let database = match builder.create(path) {
            Err(DatabaseError::DatabaseAlreadyOpen) => {
                return Err(FolderError::InUse);
            }
            Err(DatabaseError::Storage(redb::StorageError::Corrupted(cause))) => {
                return Err(FolderError::LogDamaged(cause));
            }
            database => database?,
        };
        let transaction = database.begin_write()?;
        transaction.open_table(ENTRIES)?;
        if transaction
            .open_table(STATE)?
            .insert("format", FORMAT)?
            .is_some_and(|format| format.value() != FORMAT)
        {
            return Err(FolderError::LogFormat);
        }
        transaction.commit()?;
        Ok(Self { database: Arc::new(database), saved: None })
    }

    /// When a snapshot arrives, openraft purges the log while the snapshot is still being written. A
    /// crash then would leave neither, so each purge is made to wait until its entries are `saved`.
    pub(super) async fn purge_only_when_saved(
        mut self,
        saved: watch::Receiver<Option<LogId>>,
    ) -> Result<Self, FolderError> {
        if self.get_log_state().await?.last_purged_log_id > *saved.borrow() {
            return Err(FolderError::CatalogMissing);
        }
        Ok(Self { saved: Some(saved), ..self })
    }

    /// A random number that only copies of this folder share.
    pub(super) async fn folder_id(&self) -> Result<u64, StorageError> {
        if let Some(id) = self.read(|transaction| state(transaction, "folder")).await? {
            return Ok(id);
        }
        let id = random_id();
        self.write(move |transaction| set_state(transaction, "folder", id)).await.map(|()| id)
    }

    pub(super) async fn address(&self) -> Result<Option<Address>, StorageError> {
        self.read(|transaction| {
            Ok(state::<String>(transaction, "address")?.and_then(|text| text.parse().ok()))
        })
        .await
    }

    pub(super) async fn set_address(&self, address: &Address) -> Result<(), StorageError> {
        let text = address.to_string();
        self.write(move |transaction| set_state(transaction, "address", text)).await
    }

    async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&ReadTransaction) -> Result<T, FolderError> + Send + 'static,
    ) -> Result<T, StorageError> {
        let database = self.database.clone();
        on_disk(move || query(&database.begin_read()?)).await
    }

    async fn write(
        &self,
        change: impl FnOnce(&WriteTransaction) -> Result<(), FolderError> + Send + 'static,
    ) -> Result<(), StorageError> {
        let database = self.database.clone();
        on_disk(move || {
            let transaction = database.begin_write()?;
            change(&transaction)?;
            Ok(transaction.commit()?)
        })
        .await
    }

    /// Always returns the first entry, and then others while they fit in `max_bytes`.
    async fn entries(
        &self,
        range: (Bound<u64>, Bound<u64>),
        max_bytes: usize,
    ) -> Result<Vec<Entry>, StorageError> {
        self.read(move |transaction| {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            for stored in transaction.open_table(ENTRIES)?.range(range)? {
                let (_, stored) = stored?;
                bytes += stored.value().len();
                if bytes > max_bytes && !entries.is_empty() {
                    break;
                }
                entries.push(decode_entry(stored.value())?);
            }
            Ok(entries)
        })
        .await
    }
}

fn decode_entry(bytes: &[u8]) -> Result<Entry, FolderError> {
    Ok(convert::read_entry(v1::LogEntry::decode(bytes)?)?)
}

fn state<M: Message + Default>(
    transaction: &ReadTransaction,
    key: &str,
) -> Result<Option<M>, FolderError> {
    Ok(transaction
        .open_table(STATE)?
        .get(key)?
        .map(|bytes| M::decode(bytes.value()))
        .transpose()?)
}

fn set_state(
    transaction: &WriteTransaction,
    key: &str,
    message: impl Message,
) -> Result<(), FolderError> {
    transaction.open_table(STATE)?.insert(key, message.encode_to_vec().as_slice())?;
    Ok(())
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> Result<Vec<Entry>, StorageError>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.entries((range.start_bound().cloned(), range.end_bound().cloned()), usize::MAX).await
    }

    async fn limited_get_log_entries(
        &mut self,
        start: u64,
        end: u64,
    ) -> Result<Vec<Entry>, StorageError> {
        self.entries((Bound::Included(start), Bound::Excluded(end)), APPEND_BYTES).await
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Result<LogState<Types>, StorageError> {
        self.read(|transaction| {
            let purged = state(transaction, "purged")?.map(convert::read_log_id);
            let last = transaction
                .open_table(ENTRIES)?
                .last()?
                .map(|(_, last)| decode_entry(last.value()))
                .transpose()?;
            Ok(LogState {
                last_purged_log_id: purged,
                last_log_id: last.map(|entry| entry.log_id).or(purged),
            })
        })
        .await
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> Result<(), StorageError> {
        let vote = convert::write_vote(*vote);
        self.write(move |transaction| set_state(transaction, "vote", vote)).await
    }

    async fn read_vote(&mut self) -> Result<Option<Vote>, StorageError> {
        self.read(|transaction| Ok(convert::read_vote(state(transaction, "vote")?).ok())).await
    }

    async fn append<I>(
        &mut self,
        entries: I,
        flushed: LogFlushed<Types>,
    ) -> Result<(), StorageError>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().collect();
        self.write(|transaction| {
            let mut table = transaction.open_table(ENTRIES)?;
            for entry in entries {
                table.insert(
                    entry.log_id.index,
                    convert::write_entry(entry).encode_to_vec().as_slice(),
                )?;
            }
            Ok(())
        })
        .await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> Result<(), StorageError> {
        self.write(move |transaction| {
            Ok(transaction.open_table(ENTRIES)?.retain_in(from.index.., |_, _| false)?)
        })
        .await
    }

    async fn purge(&mut self, through: LogId) -> Result<(), StorageError> {
        if let Some(saved) = &mut self.saved
            && saved.wait_for(|&saved| saved >= Some(through)).await.is_err()
        {
            return Err(storage_error(FolderError::SnapshotNotSaved));
        }
        self.write(move |transaction| {
            transaction.open_table(ENTRIES)?.retain_in(..=through.index, |_, _| false)?;
            set_state(transaction, "purged", convert::write_log_id(through))
        })
        .await
    }
}
