//! The catalog, as Raft's state machine.

use std::{
    path::Path,
    sync::{Arc, Weak},
};

use isobar_catalog::{Applied, Catalog, Command};
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot, storage::RaftStateMachine};
use prost::Message;
use tokio::sync::watch;
use tracing::error;

use super::{
    convert::{Entry, LogId, SnapshotMeta, StoredMembership, write_position},
    error::FolderError,
    snapshots::{SnapshotStore, position_of},
    types::{StorageError, Types, on_disk},
};

/// The catalog is synced after this many entries, which bounds the replay after a crash.
const SYNC_ENTRIES: u64 = 256;

/// Applies committed entries to the catalog, and builds and installs its snapshots.
#[derive(Clone)]
pub(super) struct StateMachine {
    catalog: Arc<Catalog>,
    snapshots: Arc<SnapshotStore>,
}

impl StateMachine {
    pub(super) fn open(catalog: Catalog, folder: &Path) -> Result<Self, FolderError> {
        let snapshots = SnapshotStore::open(folder, &catalog)?;
        Ok(Self { catalog: Arc::new(catalog), snapshots: Arc::new(snapshots) })
    }

    pub(super) fn catalog(&self) -> Arc<Catalog> {
        self.catalog.clone()
    }

    /// Watches the last entry that is on disk outside the log. The channel closes when the state
    /// machine has failed and is dropped, so that nobody waits for ever.
    pub(super) fn saved(&self) -> watch::Receiver<Option<LogId>> {
        self.snapshots.saved()
    }

    pub(super) fn snapshot_source(&self) -> SnapshotSource {
        SnapshotSource { catalog: self.catalog(), snapshots: Arc::downgrade(&self.snapshots) }
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, FolderError> + Send + 'static,
    ) -> Result<T, StorageError> {
        let machine = self.clone();
        on_disk(move || work(&machine)).await
    }

    fn apply_entry(&self, entry: Entry) -> Result<Vec<Applied>, FolderError> {
        let mut membership = position_of(&self.catalog)?.last_membership;
        let mut commands = Vec::new();
        match entry.payload {
            EntryPayload::Normal(proposal) if proposal.term == entry.log_id.leader_id.term => {
                commands = proposal
                    .commands
                    .iter()
                    .map(|bytes| Command::decode(bytes))
                    .collect::<Result<_, _>>()?;
            }
            EntryPayload::Membership(new) => {
                membership = StoredMembership::new(Some(entry.log_id), new)
            }
            EntryPayload::Normal(_) | EntryPayload::Blank => {}
        }
        let applied = self
            .catalog
            .apply(commands, write_position(Some(entry.log_id), &membership).encode_to_vec())?;
        if entry.log_id.index.is_multiple_of(SYNC_ENTRIES) {
            self.catalog.sync()?;
        }
        Ok(applied)
    }

    fn built_snapshot(&self) -> Result<Snapshot<Types>, FolderError> {
        self.current_snapshot()?.ok_or(FolderError::SnapshotMissing)
    }

    fn current_snapshot(&self) -> Result<Option<Snapshot<Types>>, FolderError> {
        Ok(self
            .snapshots
            .current()?
            .map(|(meta, file)| Snapshot { meta, snapshot: Box::new(file.into()) }))
    }
}

/// Gives snapshots for other members, without keeping a failed [`StateMachine`] from being dropped.
#[derive(Clone)]
pub(super) struct SnapshotSource {
    catalog: Arc<Catalog>,
    snapshots: Weak<SnapshotStore>,
}

impl SnapshotSource {
    /// Returns the snapshot, checked whole, and made again if it is damaged.
    pub(super) async fn checked_snapshot(&self) -> Result<Snapshot<Types>, StorageError> {
        let Self { catalog, snapshots } = self.clone();
        on_disk(move || {
            let snapshots = snapshots.upgrade().ok_or(FolderError::CatalogStopped)?;
            if snapshots.is_damaged()? {
                snapshots.build(&catalog)?;
            }
            StateMachine { catalog, snapshots }.built_snapshot()
        })
        .await
    }
}

impl RaftSnapshotBuilder<Types> for StateMachine {
    async fn build_snapshot(&mut self) -> Result<Snapshot<Types>, StorageError> {
        self.on_disk(|machine| {
            machine.snapshots.build(&machine.catalog)?;
            machine.built_snapshot()
        })
        .await
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Result<(Option<LogId>, StoredMembership), StorageError> {
        let position = self.on_disk(|machine| position_of(&machine.catalog)).await?;
        Ok((position.last_log_id, position.last_membership))
    }

    async fn apply<I>(&mut self, entries: I) -> Result<Vec<Vec<Applied>>, StorageError>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().collect();
        self.on_disk(|machine| {
            entries.into_iter().map(|entry| machine.apply_entry(entry)).collect()
        })
        .await
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Result<Box<tokio::fs::File>, StorageError> {
        self.on_disk(|machine| Ok(Box::new(machine.snapshots.scratch_file()?.into()))).await
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMeta,
        snapshot: Box<tokio::fs::File>,
    ) -> Result<(), StorageError> {
        let received = snapshot.into_std().await;
        self.on_disk(|machine| {
            // Raft may stop with the error of the purge that waits for this, which gives no cause.
            let report = |error: &FolderError| error!(%error, "a snapshot could not be taken in");
            machine.snapshots.receive(received).inspect_err(report)?;
            machine.snapshots.catch_up(&machine.catalog)
        })
        .await
    }

    async fn get_current_snapshot(&mut self) -> Result<Option<Snapshot<Types>>, StorageError> {
        self.on_disk(Self::current_snapshot).await
    }
}
