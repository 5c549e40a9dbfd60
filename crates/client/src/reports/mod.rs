//! What the cluster says of itself. Serialized, these are the commands' `--json` output.

mod activity;
mod cluster;
mod explanation;
mod files;

pub use self::{
    activity::{Activity, Bid, BusyGroup},
    cluster::{
        Assumptions, ClusterStatus, CoordinatorStatus, DrainReport, Health, NodeStatus,
        Reliability, Rollback, ScrubReport,
    },
    explanation::{Decision, Explanation, Limit, Placement, SiteDemand},
    files::{Bucket, FileInfo, Location, TargetCopy},
};
