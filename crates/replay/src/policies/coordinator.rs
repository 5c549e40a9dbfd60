//! The coordinator's part: it records demand, and asks the rebalancer for targets and moves.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    convert::Infallible,
    time::Instant,
};

use isobar_placement::{
    Deferral, Demand, GroupInput, MovePlan, Rebalancer, Restrictions, SCAN_PERIOD, TargetReview,
};
use isobar_types::{Chunk, GroupName, NodeId, Target};

use crate::{
    network::Site,
    scenario::{Scenario, homes, node},
    trace::Trace,
};

/// In a replay nobody pauses moves, and no node fails.
static UNRESTRICTED: Restrictions =
    Restrictions { paused: false, silent: BTreeSet::new(), unstable: BTreeSet::new() };

/// Keeps each group's target and demand, and knows which groups are due for a review.
pub(super) struct Coordinator<'a> {
    trace: &'a Trace,
    rebalancer: Rebalancer<'a>,
    groups: Vec<Group>,
    positions: HashMap<&'a GroupName, usize>,
    due: BTreeSet<usize>,
    resized: BTreeSet<usize>,
    next_scan: Option<Instant>,
}

/// Holds what the coordinator knows of one group.
#[derive(Default)]
pub(super) struct Group {
    pub(super) target: Target,
    pub(super) versions: BTreeSet<usize>,
    bytes: u128,
    demand: BTreeMap<NodeId, Demand>,
    deferred: Option<Deferral>,
}

impl<'a> Coordinator<'a> {
    pub(super) fn new(trace: &'a Trace, scenario: &'a Scenario, targets: Vec<Target>) -> Self {
        Self {
            trace,
            rebalancer: Rebalancer::new(
                &scenario.topology,
                &scenario.policy.tuning,
                &scenario.constraints,
                &UNRESTRICTED,
            ),
            groups: targets
                .into_iter()
                .map(|target| Group { target, ..Group::default() })
                .collect(),
            positions: trace.groups.iter().map(|group| &group.name).zip(0..).collect(),
            due: BTreeSet::new(),
            resized: BTreeSet::new(),
            next_scan: None,
        }
    }

    pub(super) fn group(&self, group: usize) -> &Group {
        &self.groups[group]
    }

    pub(super) fn add(&mut self, version: usize) {
        let file = &self.trace.versions[version];
        self.groups[file.group].versions.insert(version);
        self.groups[file.group].bytes += u128::from(file.bytes);
        self.resized.insert(file.group);
    }

    pub(super) fn remove(&mut self, version: usize) {
        let file = &self.trace.versions[version];
        self.groups[file.group].versions.remove(&version);
        self.groups[file.group].bytes -= u128::from(file.bytes);
        self.resized.insert(file.group);
    }

    pub(super) fn record_demand(&mut self, site: Site, name: &GroupName, demand: Demand) {
        let group = self.positions[name];
        if demand == Demand::default() {
            self.groups[group].demand.remove(&node(site));
        } else {
            self.groups[group].demand.insert(node(site), demand);
        }
        self.due.insert(group);
    }

    /// Changes the targets that should change, and returns each such group with its former homes.
    pub(super) fn review(&mut self, now: Instant) -> Vec<(usize, Vec<Site>)> {
        if self.next_scan.is_none_or(|next| now >= next) {
            self.next_scan = Some(now + SCAN_PERIOD);
            self.due.append(&mut self.resized);
        }
        let due = std::mem::take(&mut self.due);
        due.into_iter().filter_map(|group| Some((group, self.retarget(group, now)?))).collect()
    }

    /// The next moves that take one of a group's chunks to its target.
    pub(super) fn plan_moves(&self, group: usize, chunk: &Chunk) -> MovePlan {
        let Ok(plan) = self.rebalancer.plan_moves(&self.groups[group].target, &[], |visit| {
            visit(chunk);
            Ok::<_, Infallible>(())
        });
        plan
    }

    fn retarget(&mut self, position: usize, now: Instant) -> Option<Vec<Site>> {
        let group = &mut self.groups[position];
        let deferred = group.deferred.take();
        let input = GroupInput {
            name: &self.trace.groups[position].name,
            bytes: group.bytes.try_into().unwrap_or(u64::MAX),
            target: &group.target,
            demand: &group.demand,
        };
        let former = match self.rebalancer.review_target(input, deferred.as_ref(), now) {
            TargetReview::Keep => return None,
            TargetReview::Defer(deferral) => {
                group.deferred = Some(deferral);
                None
            }
            TargetReview::Change(decision) => {
                Some(std::mem::replace(&mut group.target, decision.target))
            }
        };
        self.due.insert(position);
        former.map(|target| homes(&target).collect())
    }
}
