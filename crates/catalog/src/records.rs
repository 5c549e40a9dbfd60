//! The records that only the catalog has. Those that other crates share are in `isobar-types`.

use std::collections::BTreeSet;

use isobar_types::{ClusterId, Controls, GroupName, Label, NodeId, Position, Target};
use serde::{Deserialize, Serialize};

/// Holds the counters and switches of the whole cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClusterState {
    pub cluster: Option<ClusterId>,
    pub moved_bytes: u64,
    pub controls: Controls,
    /// How many scrubs have been requested.
    pub scrubs: u64,
    /// It changes with what nodes keep a copy of: the access keys, and the buckets' rules.
    pub rules_revision: u64,
    /// Recent transfers between nodes, older ones fading, from which the speed of repair is known.
    pub pulled_bytes: f64,
    pub pulling_seconds: f64,
    /// The last revision given to any target. One count for all keeps a group that is emptied and
    /// filled again from repeating a revision.
    pub(crate) revision: u64,
    pub(crate) last_node: u32,
    /// The catalog's clock: the seconds for which it has had a leader.
    #[serde(default)]
    pub(crate) elapsed_seconds: f64,
    /// It stands still until the first epoch begins.
    #[serde(default)]
    pub position: Position,
    /// The last time that the catalog went back, until what was set aside for it is given up.
    #[serde(default)]
    pub rollback: Option<Rollback>,
}

/// Records that the catalog was found to be older than the nodes' disks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rollback {
    pub unix_ms: u64,
    /// It was restored from a backup, and not just put back on an old folder.
    pub is_restore: bool,
    /// When it was found, by the catalog's clock.
    pub(crate) since: f64,
}

/// A group is a set of files that are placed together, under one target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub name: GroupName,
    pub files: u64,
    pub bytes: u64,
    pub revision: u64,
    pub target: Target,
    /// The homes of the copies whose shares have changed, until their chunks have followed. In the
    /// others, imbalance is only due to chance, and not worth moving bytes for.
    pub reshaped: Vec<NodeId>,
    /// The parts of unfinished uploads. Their bytes count in `bytes`.
    #[serde(default)]
    pub parts: u64,
}

impl Group {
    pub fn empty(name: GroupName, revision: u64, target: Target) -> Self {
        Self { name, files: 0, bytes: 0, revision, target, reshaped: Vec::new(), parts: 0 }
    }
}

/// Counts the bytes that the catalog has on one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// The size of the chunks that list it.
    pub held_bytes: u64,
    /// The size of its shares in all targets.
    pub assigned_bytes: u64,
    /// The size of the chunks that list it as a guest.
    #[serde(default)]
    pub guest_bytes: u64,
}

/// Names something that can fail. A node keeps its history when its disk is replaced.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FailureDomain {
    Node(Label),
    Site(Label),
}

/// Lists the writes that a node has finished with: all before `below` but the `pending`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SettledWrites {
    pub below: u64,
    pub pending: BTreeSet<u64>,
}

impl SettledWrites {
    pub(crate) fn contains(&self, sequence: u64) -> bool {
        sequence < self.below && !self.pending.contains(&sequence)
    }

    /// Everything that either report calls settled, so that a late one reopens nothing.
    pub fn merged(&self, other: &Self) -> Self {
        let open = |sequence: &u64| !self.contains(*sequence) && !other.contains(*sequence);
        let pending = self.pending.union(&other.pending).copied().filter(open).collect();
        Self { below: self.below.max(other.below), pending }
    }
}
