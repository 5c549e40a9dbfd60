//! Competing claims on room: between groups, and between optional copies and new writes.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use isobar_catalog::Group;
use isobar_types::{Constraints, GroupName, NodeId, Policy};

/// A contest has at most this many groups of each kind, which keeps it within the solver's reach.
const MAX_CONTENDERS: usize = 100;

/// Tracks the groups that want room on full nodes, and those that could give it up.
#[derive(Default)]
pub(crate) struct RoomContention {
    /// The groups that would do better on nodes that have no room for them, with those nodes.
    challengers: BTreeMap<GroupName, Vec<NodeId>>,
    /// The challengers that have not been in a contest yet.
    new_challengers: BTreeSet<GroupName>,
    /// The groups that could give way: those with an optional copy, or placed by their demand.
    incumbents: HashMap<GroupName, Footprint>,
    last_contest: Option<Instant>,
    last_shedding: Option<Instant>,
}

/// Says how much room a group's target takes, and where.
struct Footprint {
    bytes: u64,
    holders: Vec<NodeId>,
    has_optional_copy: bool,
}

/// Lists the groups among which the room on some full nodes is to be divided again.
pub(crate) struct Contest {
    pub(crate) nodes: BTreeSet<NodeId>,
    pub(crate) challengers: BTreeSet<GroupName>,
    pub(crate) incumbents: Vec<GroupName>,
}

impl RoomContention {
    /// Records whether a group could give way, and where.
    pub(crate) fn update_incumbent(
        &mut self,
        group: &Group,
        constraints: &Constraints,
        is_in_demand: bool,
    ) {
        let has_optional_copy =
            group.target.copies.len() > constraints.minimum.max(constraints.pinned.len());
        if has_optional_copy || is_in_demand {
            let holders = group.target.holders().collect();
            self.incumbents.insert(
                group.name.clone(),
                Footprint { bytes: group.bytes, holders, has_optional_copy },
            );
        } else {
            self.incumbents.remove(&group.name);
        }
    }

    /// Returns a contest if one is due. One with no challengers only sheds optional copies from
    /// the `overfull` nodes, and goes ahead even during a pause.
    pub(crate) fn poll_contest(
        &mut self,
        overfull: BTreeSet<NodeId>,
        is_paused: bool,
        policy: &Policy,
        now: Instant,
    ) -> Option<Contest> {
        let challengers =
            if is_paused { Vec::new() } else { self.pick_challengers(policy.tuning.patience, now) };
        let mut nodes = overfull;
        nodes.extend(challengers.iter().flat_map(|(_, wanted)| wanted));
        if challengers.is_empty()
            && (nodes.is_empty() || !is_due(&mut self.last_shedding, policy.timing.heartbeat, now))
        {
            return None;
        }
        let incumbents = self.largest_incumbents(&nodes, challengers.is_empty());
        Some(Contest {
            nodes,
            challengers: challengers.into_iter().map(|(group, _)| group).collect(),
            incumbents,
        })
    }

    pub(super) fn challenge(&mut self, group: &GroupName, nodes: Vec<NodeId>) {
        if self.challengers.insert(group.clone(), nodes).is_none() {
            self.new_challengers.insert(group.clone());
        }
    }

    pub(super) fn withdraw(&mut self, group: &GroupName) {
        self.challengers.remove(group);
        self.new_challengers.remove(group);
    }

    pub(super) fn forget(&mut self, group: &GroupName) {
        self.withdraw(group);
        self.incumbents.remove(group);
    }

    pub(super) fn challengers(&self) -> impl Iterator<Item = &GroupName> {
        self.challengers.keys()
    }

    pub(super) fn have_all_competed(&self) -> bool {
        self.new_challengers.is_empty()
    }

    /// Picks the challengers for a contest, if one is due: the new first, and others at random.
    fn pick_challengers(
        &mut self,
        period: Duration,
        now: Instant,
    ) -> Vec<(GroupName, Vec<NodeId>)> {
        if self.challengers.is_empty() || !is_due(&mut self.last_contest, period, now) {
            return Vec::new();
        }
        let mut picked: Vec<_> = self.challengers.clone().into_iter().collect();
        picked.sort_by_cached_key(|(group, _)| {
            (!self.new_challengers.contains(group), fastrand::u32(..))
        });
        picked.truncate(MAX_CONTENDERS);
        for (group, _) in &picked {
            self.new_challengers.remove(group);
        }
        picked
    }

    /// Returns the largest incumbents on `nodes`, those with optional copies first.
    fn largest_incumbents(&self, nodes: &BTreeSet<NodeId>, only_optional: bool) -> Vec<GroupName> {
        let is_there = |footprint: &Footprint| {
            (footprint.has_optional_copy || !only_optional)
                && footprint.holders.iter().any(|node| nodes.contains(node))
        };
        let mut there: Vec<_> =
            self.incumbents.iter().filter(|(_, footprint)| is_there(footprint)).collect();
        there.sort_by_key(|(_, footprint)| Reverse((footprint.has_optional_copy, footprint.bytes)));
        there.into_iter().take(MAX_CONTENDERS).map(|(group, _)| group.clone()).collect()
    }
}

/// Whether `period` has passed since `last`, which then becomes `now`.
fn is_due(last: &mut Option<Instant>, period: Duration, now: Instant) -> bool {
    let is_due = last.is_none_or(|last| now - last >= period);
    if is_due {
        *last = Some(now);
    }
    is_due
}

#[cfg(test)]
mod tests {
    use isobar_types::{Split, Target};

    use super::*;

    const FULL: NodeId = NodeId(1);

    /// Returns claims with one challenger, and two incumbents of which only one has an optional copy.
    fn contention() -> RoomContention {
        let mut contention = RoomContention::default();
        for (name, copies) in [("b/optional/", 2), ("b/busy/", 1)] {
            let copies = (1..=copies).map(|node| Split::weighted(NodeId(node), [])).collect();
            let group = Group::empty(name.parse().unwrap(), 1, Target { copies });
            contention.update_incumbent(&group, &Constraints::copies(1, 3), true);
        }
        contention.challenge(&"b/new/".parse().unwrap(), vec![FULL]);
        contention
    }

    fn groups(contest: Option<Contest>) -> Vec<String> {
        let groups =
            contest.into_iter().flat_map(|it| it.challengers.into_iter().chain(it.incumbents));
        groups.map(|group| group.as_str().into()).collect()
    }

    #[test]
    fn a_challenger_meets_every_incumbent_once_a_period() {
        let (mut contention, policy, start) = (contention(), Policy::default(), Instant::now());
        assert!(!contention.have_all_competed());
        let mut poll =
            |elapsed| groups(contention.poll_contest([].into(), false, &policy, start + elapsed));
        assert_eq!(poll(Duration::ZERO), ["b/new/", "b/optional/", "b/busy/"]);
        assert!(poll(policy.tuning.patience / 2).is_empty());
        assert_eq!(poll(policy.tuning.patience).len(), 3);
        assert!(contention.have_all_competed());
    }

    #[test]
    fn a_pause_stops_challenges_but_an_overfull_node_still_sheds_optional_copies() {
        let (mut contention, policy, now) = (contention(), Policy::default(), Instant::now());
        assert!(contention.poll_contest([].into(), true, &policy, now).is_none());
        assert_eq!(
            groups(contention.poll_contest([FULL].into(), true, &policy, now)),
            ["b/optional/"]
        );
    }
}
