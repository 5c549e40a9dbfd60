//! What the parts of a store share of their data folder's layout.

use std::path::Path;

use isobar_types::ChunkId;

pub(crate) const SMALL_CHUNKS_FILE: &str = "small.redb";

/// Spreads chunks evenly over 256 subfolders, or ranges of the database.
pub(crate) fn shard(id: ChunkId) -> u8 {
    crc32fast::hash(&id.to_bytes()) as u8
}

/// Makes the names in a folder durable.
pub(crate) fn sync_folder(folder: &Path) -> std::io::Result<()> {
    std::fs::File::open(folder)?.sync_all()
}
