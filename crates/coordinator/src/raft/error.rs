//! Why the files in a coordinator's data folder could not be used.

use std::io;

use isobar_proto::Malformed;

use crate::error::BoxError;

const REMEDY: &str = "replace this coordinator, or restore a backup if it is the only one";

/// Says what is wrong with the log, the catalog or the snapshot. In its text, "it" is the folder.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FolderError {
    #[error("another process is using it: stop that one first")]
    InUse,
    #[error("the data folder is in use by a catalog: restore into an empty one")]
    NotEmpty,
    #[error("it has lost `log.redb`: restore that file")]
    LogMissing,
    #[error("its `log.redb` is damaged ({0}): {REMEDY}")]
    LogDamaged(String),
    #[error("its log has a format that this release cannot read: run a newer one")]
    LogFormat,
    #[error("it has lost `catalog.redb` and `snapshot`: {REMEDY}")]
    CatalogMissing,
    #[error("the catalog has stopped")]
    CatalogStopped,
    #[error("the snapshot has vanished")]
    SnapshotMissing,
    #[error("its snapshot has a format that this release cannot read: run a newer one")]
    SnapshotFormat,
    #[error("its header does not match its contents")]
    SnapshotHeader,
    #[error("a snapshot was received damaged: {0}")]
    SnapshotReceivedDamaged(Box<Self>),
    #[error("a snapshot could not be saved: check the disk")]
    SnapshotNotSaved,
    #[error(transparent)]
    Catalog(#[from] isobar_catalog::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The log's database failed, or gave a message that cannot be decoded.
    #[error(transparent)]
    Storage(BoxError),
}

macro_rules! from_storage {
    ($($source:ty),*) => {$(
        impl From<$source> for FolderError {
            fn from(source: $source) -> Self {
                Self::Storage(source.into())
            }
        }
    )*};
}

from_storage!(
    Malformed,
    openraft::StorageError<u64>,
    prost::DecodeError,
    redb::CommitError,
    redb::DatabaseError,
    redb::StorageError,
    redb::TableError,
    redb::TransactionError
);
