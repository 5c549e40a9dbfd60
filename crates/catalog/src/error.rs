//! Failures of the catalog itself. A command that is merely turned down is a `Refusal`.

/// Says why the catalog could not be read or written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the catalog's database failed: {0}")]
    Database(Box<redb::Error>),
    #[error("a snapshot of the catalog could not be read or written: {0}")]
    Snapshot(#[from] std::io::Error),
    #[error("a catalog record cannot be read: {0}")]
    Decode(#[from] rmp_serde::decode::Error),
    #[error("a catalog record cannot be written: {0}")]
    Encode(#[from] rmp_serde::encode::Error),
    #[error("the catalog has format {0}, which this release cannot read: run a newer one")]
    Format(u8),
    #[error("the catalog is damaged: {0}")]
    Damaged(&'static str),
}

impl Error {
    /// Whether the database's file is not as it was written.
    pub fn is_corruption(&self) -> bool {
        let Self::Database(error) = self else { return false };
        match &**error {
            redb::Error::Io(error) => error.kind() == std::io::ErrorKind::InvalidData,
            error => matches!(error, redb::Error::Corrupted(_) | redb::Error::UpgradeRequired(_)),
        }
    }
}

macro_rules! from_database {
    ($($source:ident),*) => {$(
        impl From<redb::$source> for Error {
            fn from(source: redb::$source) -> Self {
                Self::Database(Box::new(source.into()))
            }
        }
    )*};
}
from_database!(
    CommitError,
    DatabaseError,
    SetDurabilityError,
    StorageError,
    TableError,
    TransactionError
);
