//! Sizes that are fixed for every cluster.

pub const MAX_KEY_BYTES: usize = 1024;

/// A file of this size or more is a group of its own. A smaller one is a single chunk.
pub const LARGE_FILE_BYTES: usize = 1 << 20;

pub const MAX_CHUNK_BYTES: usize = 4 << 20;

/// This keeps the record of one file within one message.
pub const MAX_FILE_BYTES: u64 = 256 << 30;

/// A message can hold the largest chunk or the largest file record.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;

/// The copy planner's work triples with each further home.
pub const MAX_COPIES: usize = 7;
