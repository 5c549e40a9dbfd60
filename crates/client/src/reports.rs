//! What the cluster says of files, buckets and nodes. Serialized, these are the commands' `--json` output.

use std::collections::BTreeMap;

use isobar_proto::v1;
use serde::Serialize;

/// A file, without its bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FileInfo {
    /// Within its bucket.
    pub key: String,
    /// In bytes.
    pub size: u64,
    /// By the clock of the node that took the write.
    pub modified_unix_ms: u64,
}

/// A bucket's rules, as in force, and its contents.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// Unique in the cluster.
    pub name: String,
    /// A write is acknowledged once it is synced on this many nodes.
    pub min_copies: u32,
    /// Placement adds no copies beyond this.
    pub max_copies: u32,
    /// How many there are.
    pub files: u64,
    /// Counting each file once.
    pub bytes: u64,
}

/// Where a file is.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// In bytes.
    pub size: u64,
    /// Live copies of the least-copied chunk.
    pub copies: u32,
    /// What each live node holds now, by name.
    pub bytes: BTreeMap<String, u64>,
    /// The files with which it is placed.
    pub group: String,
    /// Where that group should be.
    pub target: Vec<TargetCopy>,
}

/// One copy that a group should have.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TargetCopy {
    /// The site on which it is centred.
    pub home: String,
    /// The fraction that each node should hold, by name.
    pub shares: BTreeMap<String, f64>,
}

/// The cluster, as its leading coordinator sees it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// That coordinator's name.
    pub leader: String,
    /// In order of name.
    pub nodes: Vec<NodeStatus>,
    /// In all buckets.
    pub files: u64,
    /// Counting each file once.
    pub bytes: u64,
    /// All that the mover has ever transferred.
    pub moved_bytes: u64,
    /// Chunks that nodes have been told to fetch.
    pub pending_moves: u64,
    /// Chunks with fewer copies on nodes that are not dead than their bucket requires.
    pub chunks_below_minimum: u64,
    /// No rounds are unconverged, no decision is waiting, and nothing is to be moved or repaired.
    pub converged: bool,
}

/// One node, as of its last heartbeat.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Unique in the cluster.
    pub name: String,
    /// Nodes of one site may fail together.
    pub site: String,
    /// At which its peers reach it.
    pub address: String,
    /// Whether its heartbeats arrive.
    pub health: Health,
    /// By chunks, with those not yet reclaimed.
    pub used_bytes: u64,
    /// Of its capacity or its disk, whichever is less.
    pub free_bytes: u64,
    /// Reads a second: as measured, or the operator's cap if that is lower.
    pub service_rate: f64,
    /// Groups on which it is holding rounds.
    pub active_groups: u32,
    /// Those of them that have converged.
    pub converged_groups: u32,
    /// To each peer, by name: as measured, or as the operator has set it.
    pub round_trip_ms: BTreeMap<String, f64>,
}

/// Whether a node's heartbeats arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Health {
    /// They do.
    Up,
    /// None has for a while, but its copies are not yet being replaced.
    Silent,
    /// Its copies are replaced. It may still come back.
    Dead,
    /// A state that is newer than this client.
    Unknown,
}

impl FileInfo {
    pub(crate) fn from_wire(v1::FileInfo { key, size, modified_unix_ms }: v1::FileInfo) -> Self {
        Self { key, size, modified_unix_ms }
    }
}

impl Bucket {
    pub(crate) fn from_wire(
        v1::BucketInfo { name, min_copies, max_copies, files, bytes }: v1::BucketInfo,
    ) -> Self {
        Self { name, min_copies, max_copies, files, bytes }
    }
}

impl Location {
    pub(crate) fn from_wire(
        v1::Location { size, copies, bytes, group, target }: v1::Location,
    ) -> Self {
        let target = target
            .into_iter()
            .map(|v1::location::Copy { home, shares }| TargetCopy { home, shares })
            .collect();
        Self { size, copies, bytes, group, target }
    }
}

impl ClusterStatus {
    pub(crate) fn from_wire(status: v1::ClusterStatus) -> Self {
        let v1::ClusterStatus {
            leader,
            nodes,
            files,
            bytes,
            moved_bytes,
            pending_moves,
            chunks_below_minimum,
            converged,
        } = status;
        let nodes = nodes.into_iter().map(NodeStatus::from_wire).collect();
        Self {
            leader,
            nodes,
            files,
            bytes,
            moved_bytes,
            pending_moves,
            chunks_below_minimum,
            converged,
        }
    }
}

impl NodeStatus {
    fn from_wire(node: v1::NodeStatus) -> Self {
        let health = match node.health() {
            v1::node_status::Health::Up => Health::Up,
            v1::node_status::Health::Silent => Health::Silent,
            v1::node_status::Health::Dead => Health::Dead,
            v1::node_status::Health::Unspecified => Health::Unknown,
        };
        Self {
            name: node.name,
            site: node.site,
            address: node.address,
            health,
            used_bytes: node.used_bytes,
            free_bytes: node.free_bytes,
            service_rate: node.service_rate,
            active_groups: node.active_groups,
            converged_groups: node.converged_groups,
            round_trip_ms: node.round_trip_ms,
        }
    }
}
