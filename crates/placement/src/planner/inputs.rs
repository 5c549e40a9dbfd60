//! What the planner is given: the cluster and a bucket's rules, and then one group at a time.

use std::collections::BTreeMap;

use isobar_types::{Constraints, GroupName, NodeId, Target, Tuning};

use super::places::Places;
use crate::{Demand, Topology};

/// Describes the group to plan for: its size, its present target and its demand.
#[derive(Clone, Copy)]
pub struct GroupInput<'a> {
    pub name: &'a GroupName,
    pub bytes: u64,
    pub target: &'a Target,
    pub demand: &'a BTreeMap<NodeId, Demand>,
}

/// Chooses the homes of the groups of one bucket.
pub struct Planner<'a> {
    pub(super) topology: &'a Topology,
    pub(super) tuning: &'a Tuning,
    pub(super) constraints: &'a Constraints,
    pub(super) places: Places<'a>,
}

impl<'a> Planner<'a> {
    pub fn new(topology: &'a Topology, tuning: &'a Tuning, constraints: &'a Constraints) -> Self {
        Self { topology, tuning, constraints, places: Places::new(topology, constraints) }
    }

    /// A new group starts at the pinned sites, then the writer's, then the nearest others.
    pub fn first_target(&self, group: &GroupName, writer: NodeId) -> Target {
        let mut homes = self.places.by_nearness(&[writer], group);
        self.places.put_needed_first(&mut homes, &[]);
        homes.truncate(
            self.constraints.minimum.max(self.places.count_pinned(homes.iter().copied())),
        );
        self.places.target(
            homes.into_iter().map(|place| (place, None)).collect(),
            0,
            &BTreeMap::new(),
        )
    }
}
