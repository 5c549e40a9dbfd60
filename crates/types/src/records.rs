//! What the catalog knows of buckets, files and chunks.
//!
//! These are stored field by field, in order. Add fields only at the end, with `#[serde(default)]`.

use std::{ops::Range, time::SystemTime};

use serde::{Deserialize, Serialize};

use crate::{
    BucketName, ChunkId, Digest, FileMetadata, FilePath, GroupName, NodeId, Rules, WriteId,
};

/// The record of a bucket: its rules and its totals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    pub name: BucketName,
    pub rules: Rules,
    pub files: u64,
    pub bytes: u64,
    /// The most chunks of any file that it has held, which bounds the sets of holders that one file
    /// depends on.
    pub most_chunks: u32,
    #[serde(default)]
    pub creation: BucketCreation,
}

/// What S3 clients expect to be told of a bucket's creation. Nothing is decided by it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BucketCreation {
    pub unix_ms: u64,
    pub region: String,
}

/// The operator's pause switch and bandwidth limit for moves. Neither holds back a repair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    pub paused: bool,
    pub move_bytes_per_second: Option<u64>,
}

/// A past decision about a group, in words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DecisionRecord {
    pub unix_ms: u64,
    pub placement: String,
    pub reason: String,
}

/// The record of a file's current version.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct File {
    pub path: FilePath,
    pub version: WriteId,
    pub size: u64,
    /// This comes from the writer's clock, and is for people only: nothing is decided by it.
    pub modified_unix_ms: u64,
    #[serde(default)]
    pub metadata: FileMetadata,
}

impl File {
    /// S3's ETag. Clients take one with a dash in it for no MD5, so that is what a file without gets.
    pub fn etag(&self) -> String {
        match (self.metadata.md5, self.metadata.parts) {
            (Some(md5), 0) => format!("{md5:032x}"),
            (Some(md5), parts) => format!("{md5:032x}-{parts}"),
            (None, _) => format!("{:032x}-1", u128::from_be_bytes(self.version.to_bytes())),
        }
    }

    pub fn group(&self) -> GroupName {
        // Its parts were placed before its size was known.
        if self.metadata.parts > 0 { self.path.own_group() } else { self.path.group(self.size) }
    }
}

/// The record of a chunk: its digest, and the nodes that hold it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chunk {
    pub id: ChunkId,
    pub length: u32,
    pub digest: Digest,
    pub holders: Vec<NodeId>,
    /// Its last holder has found it corrupt or missing.
    pub damaged: bool,
    /// Holders that keep it only because their readers pulled it through, and give it up by themselves.
    #[serde(default)]
    pub guests: Vec<NodeId>,
}

impl Chunk {
    /// The bytes of its write, a whole file or one part, that this chunk holds.
    pub fn span(&self) -> Range<u64> {
        self.id.offset..self.id.offset + u64::from(self.length)
    }
}

/// A chunk that has been pulled, verified and synced, and the holder that this relieves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PulledChunk {
    pub chunk: ChunkId,
    pub replaces: Option<NodeId>,
}

/// The wall clock, for the timestamps in records.
pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
