//! The cluster and its nodes.

use std::collections::BTreeMap;

use isobar_proto::v1;
use serde::Serialize;

use super::Bucket;

/// The cluster, as its leading coordinator sees it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// That coordinator's name.
    pub leader: String,
    /// The coordinators, in order of name.
    pub coordinators: Vec<CoordinatorStatus>,
    /// The nodes, in order of name.
    pub nodes: Vec<NodeStatus>,
    /// The number of files in all buckets.
    pub files: u64,
    /// Their size, counting each file once.
    pub bytes: u64,
    /// All that the mover has ever transferred.
    pub moved_bytes: u64,
    /// Chunks that nodes have been told to fetch.
    pub pending_moves: u64,
    /// Chunks with fewer copies on nodes that are not dead than their bucket requires.
    pub chunks_below_minimum: u64,
    /// No rounds are unconverged, no decision is waiting, and nothing is to be moved or repaired.
    pub converged: bool,
    /// Groups that have chunks with no live copy.
    pub unreadable_group_count: u64,
    /// The first twenty of them.
    pub unreadable_groups: Vec<String>,
    /// Nothing is moved merely to save cost.
    pub paused: bool,
    /// The limit on all moves but repairs.
    pub move_bytes_per_second: Option<u64>,
    /// Groups that should move or gain a copy, and have no room to.
    pub groups_short_of_room: u64,
    /// The buckets, in order of name.
    pub buckets: Vec<Bucket>,
    /// How each site fails, by name. A site is down when all its nodes are.
    pub sites: BTreeMap<String, Reliability>,
    /// What each bucket's expected lifetime rests on.
    pub assumptions: Assumptions,
    /// This is present from when the catalog goes back in time until what was set aside is given up.
    pub rollback: Option<Rollback>,
}

/// The catalog was found to be older than the nodes' disks, so it lacks the writes since.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rollback {
    /// When that was found.
    pub unix_ms: u64,
    /// It was restored from a backup, and not just put back on an old folder.
    pub restored: bool,
}

impl ClusterStatus {
    pub(crate) fn from_wire(status: v1::ClusterStatus) -> Self {
        let controls = status.controls.unwrap_or_default();
        Self {
            leader: status.leader,
            coordinators: status
                .coordinators
                .into_iter()
                .map(|v1::CoordinatorStatus { name, address, votes, reachable }| {
                    CoordinatorStatus { name, address, votes, reachable }
                })
                .collect(),
            nodes: status.nodes.into_iter().map(NodeStatus::from_wire).collect(),
            files: status.files,
            bytes: status.bytes,
            moved_bytes: status.moved_bytes,
            pending_moves: status.pending_moves,
            chunks_below_minimum: status.chunks_below_minimum,
            converged: status.converged,
            unreadable_group_count: status.unreadable_group_count,
            unreadable_groups: status.unreadable_groups,
            paused: controls.paused(),
            move_bytes_per_second: controls.move_bytes_per_second,
            groups_short_of_room: status.groups_short_of_room,
            buckets: status.buckets.into_iter().map(Bucket::from_wire).collect(),
            sites: status
                .sites
                .into_iter()
                .map(|(name, site)| (name, Reliability::from_wire(site)))
                .collect(),
            assumptions: Assumptions::from_wire(status.assumptions.unwrap_or_default()),
            rollback: status
                .rollback
                .map(|v1::Rollback { unix_ms, restored }| Rollback { unix_ms, restored }),
        }
    }
}

/// One node, as of its last heartbeat.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its name, which is unique in the cluster.
    pub name: String,
    /// Nodes of one site may fail together.
    pub site: String,
    /// The address at which its peers reach it.
    pub address: String,
    /// Whether its heartbeats arrive.
    pub health: Health,
    /// The room that its chunks take, with those not yet reclaimed.
    pub used_bytes: u64,
    /// The room left in its capacity or on its disk, whichever is less.
    pub free_bytes: u64,
    /// Reads a second: as measured, or the operator's cap if that is lower.
    pub service_rate: f64,
    /// Groups on which it is holding rounds.
    pub active_groups: u32,
    /// Those of them that have converged.
    pub converged_groups: u32,
    /// The round trip to each peer, by name: as measured, or as the operator has set it.
    pub round_trip_ms: BTreeMap<String, f64>,
    /// It leaves the cluster once it holds nothing.
    pub draining: bool,
    /// The size of the chunks that the catalog lists on it.
    pub held_bytes: u64,
    /// The part of its free room that is kept for new writes.
    pub reserved_bytes: u64,
    /// What each growing bucket has left of its part of that.
    pub allotted_bytes: BTreeMap<String, u64>,
    /// The time left at its present growth, or `None` if it is not growing.
    pub seconds_until_full: Option<f64>,
    /// How it fails, across all the disks that it has had.
    pub reliability: Reliability,
    /// What is wrong with its disk, if anything is. Writes and repair then go round it.
    pub sick: Option<String>,
    /// It has yet to compare its disk with the catalog, as it does each time that it joins.
    pub reconciling: bool,
    /// Chunks that the catalog does not know, kept after a restore or a rollback.
    pub set_aside_chunks: u64,
    /// The room that they take.
    pub set_aside_bytes: u64,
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
            draining: node.draining,
            held_bytes: node.held_bytes,
            reserved_bytes: node.reserved_bytes,
            allotted_bytes: node.allotted_bytes,
            seconds_until_full: node.seconds_until_full,
            reliability: Reliability::from_wire(node.reliability.unwrap_or_default()),
            sick: node.sick,
            reconciling: node.reconciling,
            set_aside_chunks: node.set_aside_chunks,
            set_aside_bytes: node.set_aside_bytes,
        }
    }
}

/// Whether a node's heartbeats arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Health {
    /// Its heartbeats arrive.
    Up,
    /// No heartbeat has arrived for a while, but its copies are not yet being replaced.
    Silent,
    /// Its copies are replaced. It may still come back.
    Dead,
    /// A state that is newer than this client.
    Unknown,
}

/// How a node or site fails: its history, and the estimates made from that and the configured figures.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reliability {
    /// Times that it was declared dead.
    pub outages: u32,
    /// Those from which its data did not come back.
    pub losses: u32,
    /// An estimate of the mean.
    pub days_between_failures: f64,
    /// An estimate of the geometric mean.
    pub typical_outage_hours: f64,
}

impl Reliability {
    fn from_wire(
        v1::Reliability { outages, losses, days_between_failures, typical_outage_hours }: v1::Reliability,
    ) -> Self {
        Self { outages, losses, days_between_failures, typical_outage_hours }
    }
}

/// What expected lifetimes rest on, besides that nodes lose their data independently.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Assumptions {
    /// The mean time between losses of one node's data.
    pub years_between_losses: f64,
    /// The speed at which one node fetches chunks.
    pub repair_bytes_per_second: f64,
    /// This is false until something has moved.
    pub repair_speed_measured: bool,
    /// The time to notice the loss of the fullest node and fetch what it held.
    pub repair_seconds: f64,
    /// The time that is added to that where every node already has a copy.
    pub replace_seconds: f64,
}

impl Assumptions {
    fn from_wire(assumptions: v1::Assumptions) -> Self {
        let v1::Assumptions {
            years_between_losses,
            repair_bytes_per_second,
            repair_speed_measured,
            repair_seconds,
            replace_seconds,
        } = assumptions;
        Self {
            years_between_losses,
            repair_bytes_per_second,
            repair_speed_measured,
            repair_seconds,
            replace_seconds,
        }
    }
}

/// What a drain takes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DrainReport {
    /// Whether it can finish, together with those under way.
    pub fits: bool,
    /// Why not, if it cannot.
    pub obstacle: Option<String>,
    /// The bytes on the node now.
    pub held_bytes: u64,
    /// The bytes that all the drains together must transfer to keep every chunk at its minimum.
    pub move_bytes: u64,
}

impl DrainReport {
    pub(crate) fn from_wire(
        v1::DrainReport { held_bytes, move_bytes, obstacle }: v1::DrainReport,
    ) -> Self {
        Self { fits: obstacle.is_none(), obstacle, held_bytes, move_bytes }
    }
}

/// One coordinator.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CoordinatorStatus {
    /// Its name, which is unique among the coordinators.
    pub name: String,
    /// The address at which the other daemons reach it.
    pub address: String,
    /// This is false while it is catching up after being added.
    pub votes: bool,
    /// It answered the leader just now.
    pub reachable: bool,
}

/// The last scrub that was started.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ScrubReport {
    /// Live nodes that have not finished. Lost files are looked for only when there are none.
    pub waiting_for: Vec<String>,
    /// Nodes that are dead or silent, and so were not checked.
    pub skipped: Vec<String>,
    /// The number of chunks checked, counting each copy.
    pub checked_chunks: u64,
    /// Their size, counting each copy.
    pub checked_bytes: u64,
    /// Copies that were corrupt or missing.
    pub damaged_chunks: u64,
    /// Files with a chunk that has no good copy on a live node.
    pub lost_file_count: u64,
    /// The first thousand of them, as `bucket/key`.
    pub lost_files: Vec<String>,
}

impl ScrubReport {
    pub(crate) fn from_wire(report: v1::ScrubReport) -> Self {
        let v1::ScrubReport {
            waiting_for,
            skipped,
            checked_chunks,
            checked_bytes,
            damaged_chunks,
            lost_file_count,
            lost_files,
        } = report;
        Self {
            waiting_for,
            skipped,
            checked_chunks,
            checked_bytes,
            damaged_chunks,
            lost_file_count,
            lost_files,
        }
    }
}
