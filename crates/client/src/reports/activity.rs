//! What the cluster is busy with.

use std::collections::BTreeMap;

use isobar_proto::v1::{self, activity};
use serde::Serialize;

use super::{Decision, SiteDemand, TargetCopy};

/// Demand, rounds and decisions, as of the nodes' last heartbeats.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Activity {
    /// Up to twelve, busiest first.
    pub groups: Vec<BusyGroup>,
    /// For all groups, by site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// The present leader's last twenty, newest first, each with its group.
    pub decisions: Vec<(String, Decision)>,
}

/// A group that is in demand.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BusyGroup {
    /// `bucket/key` or `bucket/folder/`.
    pub name: String,
    /// Counting each file once.
    pub bytes: u64,
    /// By site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// Where it should be.
    pub target: Vec<TargetCopy>,
    /// Of each node that is holding rounds on it, by name.
    pub bids: BTreeMap<String, Bid>,
}

/// Where one node stands in its cell's rounds. Costs are in dollars per million accesses.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bid {
    /// Counted from when demand last upset the shares.
    pub round: u32,
    /// That the rounds advise for the node.
    pub share: f64,
    /// Of a little more share there.
    pub marginal_utility: f64,
    /// Between the marginal utilities of the cell.
    pub spread: f64,
}

impl Activity {
    pub(crate) fn from_wire(wire: v1::Activity) -> Self {
        let bid = |(node, activity::Bid { round, share, marginal_utility, spread, .. })| {
            (node, Bid { round, share, marginal_utility, spread })
        };
        let group = |group: activity::Group| BusyGroup {
            name: group.name,
            bytes: group.bytes,
            demand: SiteDemand::from_wire(group.demand),
            target: TargetCopy::from_wire(group.target),
            bids: group.bids.into_iter().map(bid).collect(),
        };
        let decision = |activity::Decision { group, unix_ms, placement, reason }| {
            (group, Decision { unix_ms, placement, reason })
        };
        Self {
            groups: wire.groups.into_iter().map(group).collect(),
            demand: SiteDemand::from_wire(wire.demand),
            decisions: wire.decisions.into_iter().map(decision).collect(),
        }
    }
}
