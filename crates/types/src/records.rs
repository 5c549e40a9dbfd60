//! What the catalog knows of nodes, buckets, files and chunks.
//!
//! These are stored field by field, in order. Add fields only at the end, with `#[serde(default)]`.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    BucketName, ChunkId, Digest, DiskId, FilePath, GroupName, Label, NodeId, Session, WriteId,
    limits::MAX_COPIES,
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
}

impl Node {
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
}

/// What an operator has asked of a bucket. `None` leaves the choice to the cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    pub min_copies: Option<u32>,
    pub max_copies: Option<u32>,
}

impl Rules {
    /// The fewest copies allowed in a cluster of `nodes`. The dead count too, or a failure would
    /// weaken the promise.
    pub fn minimum(&self, nodes: usize) -> usize {
        self.min_copies.map_or(nodes.clamp(1, 2).min(self.maximum()), |copies| copies as usize)
    }

    pub fn maximum(&self) -> usize {
        self.max_copies.map_or(MAX_COPIES, |copies| copies as usize)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct File {
    pub path: FilePath,
    pub version: WriteId,
    pub size: u64,
    /// By the writer's clock, and for people only: nothing is decided by it.
    pub modified_unix_ms: u64,
}

impl File {
    pub fn group(&self) -> GroupName {
        self.path.group(self.size)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chunk {
    pub id: ChunkId,
    pub length: u32,
    pub digest: Digest,
    pub holders: Vec<NodeId>,
}

impl Chunk {
    /// The bytes of its file that this chunk holds.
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
