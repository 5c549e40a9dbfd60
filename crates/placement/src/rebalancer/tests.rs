//! When a target changes, and which moves the restrictions hold back.

use std::{collections::BTreeMap, convert::Infallible, time::Duration};

use super::*;
use crate::{
    Demand, Flow, Reason,
    testing::{chunks, topology, whole_copies_at},
};

const BYTES: u64 = 32 << 20;

/// Sets up three sites of one node each, and a group that needs one copy.
struct Case {
    topology: Topology,
    tuning: Tuning,
    constraints: Constraints,
    restrictions: Restrictions,
    demand: BTreeMap<NodeId, Demand>,
    start: Instant,
    deferred: Option<Deferral>,
}

impl Case {
    fn new() -> Self {
        Self {
            topology: topology(&["a", "b", "c"]),
            tuning: Tuning { patience: Duration::from_secs(30), ..Tuning::default() },
            constraints: Constraints::copies(1, 7),
            restrictions: Restrictions::default(),
            demand: BTreeMap::new(),
            start: Instant::now(),
            deferred: None,
        }
    }

    fn read_at(&mut self, nodes: &[u32]) {
        let reads = Flow { accesses: 25.0, bytes: 25.0 * 4096.0, requests: 500.0 };
        let demand = Demand { reads, ..Demand::default() };
        self.demand = nodes.iter().map(|&node| (NodeId(node), demand)).collect();
    }

    fn silence(&mut self, node: u32) {
        self.restrictions.silent.insert(NodeId(node));
        self.restrictions.unstable.insert(NodeId(node));
    }

    fn rebalancer(&self) -> Rebalancer<'_> {
        Rebalancer::new(&self.topology, &self.tuning, &self.constraints, &self.restrictions)
    }

    /// Reviews a copy at node 0, and remembers a deferral as a caller must.
    fn review(&mut self, second: u64) -> TargetReview {
        let (name, target) = ("b/".parse().unwrap(), whole_copies_at(&[0]));
        let input = GroupInput { name: &name, bytes: BYTES, target: &target, demand: &self.demand };
        let (deferred, now) = (self.deferred.take(), self.start + Duration::from_secs(second));
        let review = self.rebalancer().review_target(input, deferred.as_ref(), now);
        if let TargetReview::Defer(deferral) = &review {
            self.deferred = Some(deferral.clone());
        }
        review
    }

    fn change_at(&mut self, second: u64) -> Option<Reason> {
        match self.review(second) {
            TargetReview::Change(decision) => Some(decision.reason),
            _ => None,
        }
    }

    /// Whether rounds may move half of a copy from node 0 to node 1.
    fn accepts_split(&self) -> bool {
        let split = Split::weighted(NodeId(0), [(NodeId(0), 0.5), (NodeId(1), 0.5)]);
        self.rebalancer().review_split(&whole_copies_at(&[0]), BYTES, split).is_some()
    }

    /// Plans for one chunk, after the shares of the copy at node 0 have changed.
    fn plan(&self, holders: &[u32], homes: &[u32]) -> MovePlan {
        let Ok(plan) =
            self.rebalancer().plan_moves(&whole_copies_at(homes), &[NodeId(0)], |visit| {
                chunks(1, holders).iter().for_each(visit);
                Ok::<_, Infallible>(())
            });
        plan
    }

    /// The nodes that pull the chunk, and the nodes that lose it.
    fn moves(&self, holders: &[u32], homes: &[u32]) -> [Vec<u32>; 2] {
        let MovePlan { pulls, releases, .. } = self.plan(holders, homes);
        let replaced = pulls.iter().filter_map(|pull| pull.replaces);
        let losers = replaced.chain(releases.iter().map(|&(holder, _)| holder));
        [pulls.iter().map(|pull| pull.to.0).collect(), losers.map(|node| node.0).collect()]
    }
}

#[test]
fn a_better_target_is_adopted_once_it_has_stayed_the_best_for_the_patience() {
    let mut case = Case::new();
    case.read_at(&[0, 2]);
    assert_eq!([0, 29, 30].map(|second| case.change_at(second)), [None, None, Some(Reason::Reads)]);
}

#[test]
fn the_wait_starts_again_when_the_planner_changes_its_mind() {
    for interruption in [&[0, 1][..], &[0]] {
        let mut case = Case::new();
        let mut change = |readers: &[u32], second| {
            case.read_at(readers);
            case.change_at(second).is_some()
        };
        assert!(!change(&[0, 2], 0) && !change(interruption, 10));
        assert_eq!([20, 49, 50].map(|second| change(&[0, 2], second)), [false, false, true]);
    }
}

#[test]
fn a_pause_or_an_unstable_node_stops_every_change_but_an_urgent_one() {
    let restrictions: [fn(&mut Case); 2] =
        [|case| case.restrictions.paused = true, |case| case.silence(2)];
    for restrict in restrictions {
        let mut case = Case::new();
        case.read_at(&[0, 2]);
        case.review(0);
        restrict(&mut case);
        assert_eq!(case.review(30), TargetReview::Keep);
        case.topology.member(0).draining = true;
        assert_eq!(case.change_at(30), Some(Reason::Drain));
    }
}

#[test]
fn a_target_that_waits_for_room_is_adopted_as_soon_as_there_is_some() {
    let mut case = Case::new();
    case.read_at(&[0, 2]);
    case.topology.member(2).room.reserved = 1e12;
    case.review(0);
    assert_eq!(case.review(30), TargetReview::Defer(Deferral::Room(vec![NodeId(2)])));
    case.topology.member(2).room.reserved = 0.0;
    assert_eq!(case.change_at(31), Some(Reason::Reads));
}

#[test]
fn new_shares_are_refused_while_paused_and_where_they_lack_room_or_a_stable_node() {
    let accepts = |change: fn(&mut Case)| {
        let mut case = Case::new();
        change(&mut case);
        case.accepts_split()
    };
    assert!(accepts(|_| {}));
    assert!(accepts(|case| case.silence(0)), "an unstable node may lose share");
    assert!(!accepts(|case| case.silence(1)));
    assert!(!accepts(|case| case.restrictions.paused = true));
    assert!(!accepts(|case| case.topology.member(1).room.reserved = 1e12));
}

#[test]
fn a_pause_holds_back_optional_pulls_but_not_repairs() {
    let mut case = Case::new();
    assert_eq!(case.plan(&[0], &[0, 1]).urgency(), Some(Urgency::Optional));
    case.restrictions.paused = true;
    let held_back = case.plan(&[0], &[0, 1]);
    assert!(held_back.pulls.is_empty() && !held_back.is_at_target && !held_back.mark_balanced);
    case.constraints.minimum = 2;
    assert_eq!(case.plan(&[0], &[0, 1]).urgency(), Some(Urgency::Repair));
}

#[test]
fn a_silent_node_gets_no_orders() {
    let mut case = Case::new();
    case.silence(1);
    assert_eq!(case.moves(&[0], &[0, 1, 2]), [vec![2], vec![]]);
}

#[test]
fn other_holders_stay_while_the_target_has_an_unstable_node_unless_they_must_go() {
    let mut case = Case::new();
    let both = |case: &Case| [case.moves(&[0], &[1]), case.moves(&[0, 1], &[1])];
    let leaves = [[vec![1], vec![0]], [vec![], vec![0]]];
    assert_eq!(both(&case), leaves);
    case.restrictions.unstable.insert(NodeId(1));
    assert_eq!(both(&case), [[vec![1], vec![]], [vec![], vec![]]]);
    case.topology.member(0).draining = true;
    assert_eq!(both(&case), leaves);
    case.silence(1);
    assert_eq!(both(&case), [[vec![], vec![]], [vec![], vec![]]]);
}

#[test]
fn a_group_is_balanced_only_when_its_chunks_have_met_the_target() {
    let mut case = Case::new();
    let state = |plan: MovePlan| (plan.is_at_target, plan.lacks_room, plan.mark_balanced);
    assert_eq!(state(case.plan(&[0, 1], &[0, 1])), (true, false, true));
    assert_eq!(state(case.plan(&[0], &[0, 1])), (false, false, false));
    case.topology.member(1).room.free = 0.0;
    assert_eq!(state(case.plan(&[0], &[0, 1])), (true, true, false));
}
