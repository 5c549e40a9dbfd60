//! Writing a file or a part of one: stream its chunks to their nodes, then commit its record.

mod chunker;
mod commit;
mod error;
mod guest_copy;
mod replicator;
mod rules;
mod writer;

pub(crate) use self::{
    commit::Committer, replicator::ChunkReplicator, rules::WriteRulesCache, writer::Writer,
};
pub use self::{
    commit::Staged,
    error::{StageError, WriteError},
};
