//! What the catalog knows of nodes, buckets, files and chunks.
//!
//! These are stored field by field, in order. Add fields only at the end, with `#[serde(default)]`.

use std::{ops::Range, time::SystemTime};

use serde::{Deserialize, Serialize};

use crate::{
    BucketName, ChunkId, Details, Digest, DiskId, FilePath, GroupName, Label, Mount, NodeId, Rules,
    Session, WriteId,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    /// The latest session, which is open while the node is `up`.
    pub session: Session,
    pub disk: DiskId,
    pub name: Label,
    pub site: Label,
    pub address: String,
    pub up: bool,
    /// It takes no chunks, and gives up those that it has.
    pub draining: bool,
    /// It was drained to the end. The record stays, so that its disk can never join again.
    pub removed: bool,
    /// The catalog has gone back in time, and has yet to hear what this disk holds.
    pub reconciling: bool,
    /// It has not compared its disk with the catalog in this session, so no copy on it is relied on.
    #[serde(default)]
    pub unverified: bool,
    /// When, by the catalog's clock, it set aside chunks that the catalog does not know.
    #[serde(default)]
    pub set_aside_since: Option<f64>,
    /// Only the disk with which a node last joined has this.
    #[serde(default)]
    pub mount: Option<Mount>,
}

impl Node {
    /// A node that has just joined with an empty disk.
    pub fn new(session: Session, disk: DiskId, name: Label, site: Label, address: String) -> Self {
        Self {
            session,
            disk,
            name,
            site,
            address,
            up: true,
            draining: false,
            removed: false,
            reconciling: false,
            unverified: false,
            set_aside_since: None,
            mount: None,
        }
    }

    /// Whether a chunk on it that the catalog does not know may belong to a write that was forgotten.
    pub fn keeps_unknown_chunks(&self) -> bool {
        self.reconciling || self.set_aside_since.is_some()
    }

    pub fn id(&self) -> NodeId {
        self.session.node
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    pub name: BucketName,
    pub rules: Rules,
    pub files: u64,
    pub bytes: u64,
    /// Of any file that it has held, which bounds the sets of holders that one file depends on.
    pub most_chunks: u32,
    #[serde(default)]
    pub origin: Origin,
}

/// What S3 clients expect to be told of a bucket's creation. Nothing is decided by it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub unix_ms: u64,
    pub region: String,
}

/// The operator's hold on placement as a whole. Neither touches repairs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    pub paused: bool,
    pub move_bytes_per_second: Option<u64>,
}

/// A past decision about a group, in words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    pub unix_ms: u64,
    pub placement: String,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct File {
    pub path: FilePath,
    pub version: WriteId,
    pub size: u64,
    /// By the writer's clock, and for people only: nothing is decided by it.
    pub modified_unix_ms: u64,
    #[serde(default)]
    pub details: Details,
}

impl File {
    pub fn group(&self) -> GroupName {
        // Its parts were placed before its size was known.
        if self.details.parts > 0 { self.path.own_group() } else { self.path.group(self.size) }
    }
}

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
pub struct Arrival {
    pub chunk: ChunkId,
    pub replaces: Option<NodeId>,
}

/// The wall clock, for the timestamps in records.
pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
