//! What can go wrong in a store.

use std::io;

use isobar_types::{ChunkId, Label};

/// Linux's code for a sector that cannot be read.
const INPUT_OUTPUT_ERROR: i32 = rustix::io::Errno::IO.raw_os_error();

/// Why a store could not be opened, read or written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("chunk {0} is not on this disk")]
    Missing(ChunkId),
    #[error("chunk {0} is corrupt on this disk")]
    Corrupt(ChunkId),
    #[error("chunk {0} on this disk has other bytes than the file's record says")]
    Mismatch(ChunkId),
    #[error("the range lies outside chunk {0}")]
    OutOfRange(ChunkId),
    #[error("no room is left")]
    Full,
    #[error(
        "another process is using the data folder: stop it, or give this node a folder of its own"
    )]
    InUse,
    #[error(
        "it belongs to the node {0}: set `name` to that, or give this node a folder of its own"
    )]
    Foreign(Label),
    #[error("it has vanished or been replaced while in use: check that its disk is mounted")]
    Vanished,
    #[error("the data folder has lost `{0}`: restore that file, or start with an empty folder")]
    Incomplete(&'static str),
    #[error(
        "its database of small chunks is damaged, and `{0}` is left from an earlier time: replace the disk, or move that file away"
    )]
    DamagedAgain(&'static str),
    #[error("the data folder has format {0}, which this release cannot read: run a newer one")]
    Format(u32),
    #[error("the data folder's `identity.json` is damaged: {0}")]
    Identity(#[from] serde_json::Error),
    #[error("{0}")]
    Disk(#[from] io::Error),
    #[error("the database of small chunks failed: {0}")]
    Database(#[from] redb::Error),
}

impl Error {
    /// Whether there was no room, by the store's count or by the file system's.
    pub fn is_lack_of_room(&self) -> bool {
        match self {
            Self::Disk(error) | Self::Database(redb::Error::Io(error)) => {
                matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
            }
            other => matches!(other, Self::Full),
        }
    }

    /// Whether a failed write shows that something is wrong with the disk or the host.
    pub fn is_fault_of_disk(&self) -> bool {
        // This one only repeats another write's failure, which may have been for lack of room.
        !self.is_lack_of_room() && !matches!(self, Self::Database(redb::Error::PreviousIo))
    }

    /// Whether a failed read shows that what was stored is lost, and not just that the disk is full or
    /// the process is out of file descriptors.
    pub fn is_loss(&self) -> bool {
        match self {
            Self::Missing(_) | Self::Corrupt(_) | Self::Mismatch(_) => true,
            Self::Disk(error) => error.raw_os_error() == Some(INPUT_OUTPUT_ERROR),
            Self::Database(redb::Error::Io(error)) => error.kind() == io::ErrorKind::InvalidData,
            Self::Database(redb::Error::Corrupted(_) | redb::Error::UpgradeRequired(_)) => true,
            _ => false,
        }
    }
}
