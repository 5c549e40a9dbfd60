//! Why a step of maintenance fails.

use crate::{
    cluster::SessionError,
    error::{CallError, Classified, ErrorKind},
    holders::FetchError,
    storage::{ChunkError, DigestMismatch},
};

/// A step has failed. It is tried again later, so nobody is told but the log.
#[derive(Debug, thiserror::Error)]
pub(super) enum MaintenanceError {
    #[error(transparent)]
    Catalog(#[from] CallError),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Store(#[from] isobar_store::Error),
    #[error(transparent)]
    Chunk(#[from] ChunkError),
    #[error(transparent)]
    Fetch(#[from] FetchError),
    #[error(transparent)]
    Damaged(#[from] DigestMismatch),
}

impl MaintenanceError {
    /// Whether the node has only lost touch with the coordinator, which the heartbeat loop logs.
    pub(super) fn is_disconnected(&self) -> bool {
        match self {
            Self::Catalog(error) => {
                matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Aborted)
            }
            Self::Session(_) | Self::Chunk(ChunkError::Stopping) => true,
            _ => false,
        }
    }
}

pub(super) type Result<T> = std::result::Result<T, MaintenanceError>;
