//! The guarantees that a run can find broken.

use isobar_types::ChunkId;

use crate::host::Host;

/// A violation says which guarantee the cluster broke, and where.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("no order of the operations on {key} explains what its clients saw")]
    NotLinearizable { key: String },
    #[error("{node} served bytes for {key} that nobody wrote")]
    WrongBytes { key: String, node: Host },
    #[error("{node} served a version for {key} that it should not have")]
    WrongVersion { key: String, node: Host },
    #[error("a write that needs every node was acknowledged, though the disk of {node} takes none")]
    UnsyncedWrite { node: Host },
    #[error("the clone of {original} was listed as a member")]
    CloneAdmitted { original: Host },
    #[error("{key} cannot be read through {node}, though no fault remains")]
    Unreadable { key: String, node: Host },
    #[error("the listing and the reads disagree on whether {key} exists")]
    Mislisted { key: String },
    #[error("the bytes of {key} from {offset} are intact at only {sites} sites")]
    TooFewCopies { key: String, offset: u64, sites: usize },
    #[error("{node} still stores chunk {chunk}, which is part of no file")]
    Orphan { node: Host, chunk: ChunkId },
    #[error("{node} stores {stored} bytes of {key}, but the catalog lists {listed}")]
    Miscounted { key: String, node: Host, stored: u64, listed: u64 },
}
