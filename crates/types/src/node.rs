//! What the catalog knows of a node.
//!
//! It is stored field by field, in order. Add fields only at the end, with `#[serde(default)]`.

use serde::{Deserialize, Serialize};

use crate::{DiskId, Label, Mount, NodeId, Session};

/// The record of one data folder that has joined the cluster, and of the node that runs on it.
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
    pub awaits_rollback_report: bool,
    /// It has not compared its disk with the catalog in this session, so no copy on it is relied on.
    #[serde(default)]
    pub is_unreconciled: bool,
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
            awaits_rollback_report: false,
            is_unreconciled: false,
            set_aside_since: None,
            mount: None,
        }
    }

    /// Whether a chunk on it that the catalog does not know may belong to a write that was forgotten.
    pub fn keeps_unknown_chunks(&self) -> bool {
        self.awaits_rollback_report || self.set_aside_since.is_some()
    }

    pub fn id(&self) -> NodeId {
        self.session.node
    }
}

/// Sums up one node's check of all its chunks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScrubResult {
    /// The number of the request that it answers.
    pub number: u64,
    pub chunks: u64,
    pub bytes: u64,
    pub damaged: u64,
}
