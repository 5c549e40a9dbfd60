//! Why a write fails.

use isobar_types::limits::MAX_FILE_BYTES;

use crate::{
    cluster::SessionError,
    error::{CallError, Classified, ErrorKind},
    holders::{FetchError, HolderFailures},
    limits::Busy,
    storage::DigestMismatch,
};

/// Why bytes could not be stored or committed.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error(transparent)]
    Catalog(#[from] CallError),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Damaged(#[from] DigestMismatch),
    #[error("a file may have at most {} GiB: split this one", MAX_FILE_BYTES >> 30)]
    TooLarge,
    #[error(
        "the bucket needs {needed} {} and {written} could be written ({failures}): {}",
        if *.needed == 1 { "copy" } else { "copies" },
        if .failures.are_all_full() { "delete files or add a node" } else { "see `isobar status`" }
    )]
    TooFewCopies { needed: usize, written: usize, failures: HolderFailures },
    #[error("part of the file was lost before it was complete ({0}): write it again")]
    Lost(FetchError),
}

impl Classified for WriteError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Catalog(error) => error.kind(),
            Self::Session(error) => error.kind(),
            Self::Busy(error) => error.kind(),
            Self::Damaged(error) => error.kind(),
            Self::TooLarge => ErrorKind::Invalid,
            Self::TooFewCopies { failures, .. } if failures.are_all_full() => ErrorKind::Full,
            Self::TooFewCopies { failures, .. } => failures.kind(),
            Self::Lost(_) => ErrorKind::Unavailable,
        }
    }
}

/// A write has failed in the client's stream, whose error is `E`, or in the cluster.
#[derive(Debug)]
pub enum StageError<E> {
    Body(E),
    Write(WriteError),
}

impl<E, Cause: Into<WriteError>> From<Cause> for StageError<E> {
    fn from(cause: Cause) -> Self {
        Self::Write(cause.into())
    }
}
