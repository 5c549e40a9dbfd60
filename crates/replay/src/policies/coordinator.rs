//! The coordinator's part: it hears of demand, asks the planner, and waits out its patience.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use isobar_placement::{Demand, Planner, Subject};
use isobar_types::{GroupName, NodeId, Target};

use crate::{
    network::Site,
    setting::{Setting, homes, node},
    trace::Trace,
};

/// A coordinator looks at every group this often, which is how it notices one that has changed size.
const TOUR_SECONDS: f64 = 600.0;

pub(super) struct Coordinator<'a> {
    trace: &'a Trace,
    planner: Planner<'a>,
    patience_seconds: f64,
    groups: Vec<Group>,
    positions: HashMap<&'a GroupName, usize>,
    due: BTreeSet<usize>,
    resized: BTreeSet<usize>,
    next_tour: f64,
}

#[derive(Default)]
pub(super) struct Group {
    pub(super) target: Target,
    pub(super) versions: BTreeSet<usize>,
    bytes: u128,
    demand: BTreeMap<NodeId, Demand>,
    /// The homes that the planner prefers, and since when it has.
    inclination: Option<(Vec<Site>, f64)>,
}

impl<'a> Coordinator<'a> {
    pub(super) fn new(trace: &'a Trace, setting: &'a Setting, targets: Vec<Target>) -> Self {
        Self {
            trace,
            planner: setting.planner(),
            patience_seconds: setting.policy.tuning.patience.as_secs_f64(),
            groups: targets
                .into_iter()
                .map(|target| Group { target, ..Group::default() })
                .collect(),
            positions: trace.groups.iter().map(|group| &group.name).zip(0..).collect(),
            due: BTreeSet::new(),
            resized: BTreeSet::new(),
            next_tour: 0.0,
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

    pub(super) fn hear(&mut self, site: Site, name: &GroupName, demand: Demand) {
        let group = self.positions[name];
        if demand == Demand::default() {
            self.groups[group].demand.remove(&node(site));
        } else {
            self.groups[group].demand.insert(node(site), demand);
        }
        self.due.insert(group);
    }

    /// Changes the targets that should change, and returns each such group with its former homes.
    pub(super) fn review(&mut self, now: f64) -> Vec<(usize, Vec<Site>)> {
        if now >= self.next_tour {
            self.next_tour = now + TOUR_SECONDS;
            self.due.append(&mut self.resized);
        }
        let due = std::mem::take(&mut self.due);
        due.into_iter().filter_map(|group| Some((group, self.retarget(group, now)?))).collect()
    }

    fn retarget(&mut self, position: usize, now: f64) -> Option<Vec<Site>> {
        let group = &mut self.groups[position];
        let earlier = group.inclination.take();
        let decision = self.planner.review(Subject {
            name: &self.trace.groups[position].name,
            bytes: group.bytes.try_into().unwrap_or(u64::MAX),
            target: &group.target,
            demand: &group.demand,
        })?;
        self.due.insert(position);
        let wish: Vec<Site> = homes(&decision.target).collect();
        let since = earlier.filter(|(homes, _)| *homes == wish).map_or(now, |(_, since)| since);
        if !decision.reason.is_urgent() && now - since < self.patience_seconds {
            group.inclination = Some((wish, since));
            return None;
        }
        Some(homes(&std::mem::replace(&mut group.target, decision.target)).collect())
    }
}
