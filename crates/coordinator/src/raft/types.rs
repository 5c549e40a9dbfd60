//! The types that openraft is set up with, and the way that disk work is run for it.

use isobar_catalog::Applied;
use isobar_daemon::blocking;
use isobar_proto::v1::Proposal;
use isobar_types::{Digest, Label};

use super::error::FolderError;

/// A member's id is a hash of its name.
pub(super) type MemberId = u64;
pub(super) type StorageError = openraft::StorageError<MemberId>;

/// Commands and entries are gathered up to this size, so that sending them is quick.
pub(super) const APPEND_BYTES: usize = 512 << 10;

openraft::declare_raft_types!(
    pub(super) Types: D = Proposal, R = Vec<Applied>, Node = MemberRecord, SnapshotData = tokio::fs::File
);

/// Describes a coordinator as the log records it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct MemberRecord {
    pub(super) name: String,
    pub(super) address: String,
}

pub(super) fn member_id(name: &Label) -> MemberId {
    Digest::of(name.as_str().as_bytes()).0 as MemberId
}

/// Runs disk work for openraft, which stops at the first error.
pub(super) async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, FolderError> + Send + 'static,
) -> Result<T, StorageError> {
    blocking(work).await.map_err(storage_error)
}

pub(super) fn storage_error(error: FolderError) -> StorageError {
    openraft::StorageIOError::write(openraft::AnyError::error(error)).into()
}
