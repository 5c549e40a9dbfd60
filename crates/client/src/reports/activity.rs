//! What the cluster is busy with.

use std::collections::BTreeMap;

use isobar_proto::v1::{self, activity};
use serde::Serialize;

use super::{Decision, SiteDemand, TargetCopy};

/// Demand, rounds and decisions, as of the nodes' last heartbeats.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Activity {
    /// The busiest groups, up to twelve, busiest first.
    pub groups: Vec<BusyGroup>,
    /// The demand for all groups, by site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// The present leader's last twenty, newest first, each with its group.
    pub decisions: Vec<(String, Decision)>,
}

/// A group that is in demand.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BusyGroup {
    /// The group's name, `bucket/key` or `bucket/folder/`.
    pub name: String,
    /// Its size, counting each file once.
    pub bytes: u64,
    /// The demand for it, by site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// Where it should be.
    pub target: Vec<TargetCopy>,
    /// The bid of each node that is holding rounds on it, by the node's name.
    pub bids: BTreeMap<String, Bid>,
}

/// Where one node stands in its cell's rounds. Costs are in dollars per million accesses.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bid {
    /// The number of rounds since demand last upset the shares.
    pub round: u32,
    /// The share that the rounds advise for the node.
    pub share: f64,
    /// The utility of a little more share at the node.
    pub marginal_utility: f64,
    /// The spread between the marginal utilities of the cell.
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
