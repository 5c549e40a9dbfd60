//! The homes that the planner chooses, and its reasons.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
    time::Duration,
};

use isobar_types::{Constraints, GroupName, Label, NodeId, Split, Target, Tuning};
use proptest::prelude::*;

use super::{evaluation::Evaluation, *};
use crate::{
    Demand, Flow, Room, Topology,
    testing::{topology, whole_copies_at},
};

static NAME: LazyLock<GroupName> = LazyLock::new(|| "b/".parse().unwrap());
const BYTES: u64 = 32 << 20;

/// Sets up a cluster, a bucket's rules and one group's demand.
struct Case {
    topology: Topology,
    tuning: Tuning,
    constraints: Constraints,
    demand: BTreeMap<NodeId, Demand>,
}

fn case(sites: &[&str], minimum: usize, maximum: usize) -> Case {
    Case {
        topology: topology(sites),
        tuning: Tuning::default(),
        constraints: Constraints::copies(minimum, maximum),
        demand: BTreeMap::new(),
    }
}

fn flow(rate: f64, bytes: u64) -> Flow {
    Flow { accesses: rate, bytes: rate * bytes as f64, requests: rate * 20.0 }
}

fn holders(target: &Target) -> Vec<u32> {
    target.copies.iter().flat_map(|copy| copy.shares.keys().map(|node| node.0)).collect()
}

impl Case {
    fn reading(mut self, node: u32, rate: f64) -> Self {
        self.demand.entry(NodeId(node)).or_default().reads = flow(rate, 4096);
        self
    }

    fn writing(mut self, node: u32, rate: f64) -> Self {
        self.demand.entry(NodeId(node)).or_default().writes = flow(rate, BYTES);
        self
    }

    fn member(&mut self, node: u32) -> &mut crate::Member {
        self.topology.member(node)
    }

    fn planner(&self) -> Planner<'_> {
        Planner::new(&self.topology, &self.tuning, &self.constraints)
    }

    fn input<'a>(&'a self, target: &'a Target) -> GroupInput<'a> {
        GroupInput { name: &NAME, bytes: BYTES, target, demand: &self.demand }
    }

    fn review(&self, target: &Target) -> Option<Decision> {
        self.planner().review(self.input(target))
    }

    fn decide(&self, homes: &[u32]) -> Option<(Vec<u32>, Reason)> {
        self.review(&whole_copies_at(homes))
            .map(|decision| (holders(&decision.target), decision.reason))
    }
}

const ABC: &[&str] = &["a", "b", "c"];

#[test]
fn a_copy_is_added_where_reads_repay_it() {
    assert_eq!(
        case(ABC, 1, 7).reading(0, 25.0).reading(2, 25.0).decide(&[0]),
        Some((vec![0, 2], Reason::Reads))
    );
    assert_eq!(case(ABC, 1, 7).reading(0, 25.0).reading(2, 0.01).decide(&[0]), None);
}

#[test]
fn a_new_copy_goes_straight_to_the_readers_in_its_site() {
    let case = case(&["a", "b", "b"], 1, 7).reading(0, 25.0).reading(2, 25.0);
    assert_eq!(case.decide(&[0]), Some((vec![0, 2], Reason::Reads)));
}

#[test]
fn a_copy_is_dropped_when_writes_or_idleness_make_it_a_loss() {
    let busy = || case(ABC, 1, 7).reading(0, 25.0).reading(2, 25.0);
    assert_eq!(busy().decide(&[0, 2]), None);
    assert_eq!(busy().writing(0, 1.0).decide(&[0, 2]), Some((vec![0], Reason::Writes)));
    assert_eq!(case(ABC, 1, 7).reading(0, 25.0).decide(&[0, 2]), Some((vec![0], Reason::Idle)));
}

#[test]
fn a_copy_is_not_called_idle_by_a_node_that_has_just_started() {
    let mut case = case(ABC, 1, 7).reading(0, 25.0);
    case.member(2).demand_known = false;
    assert_eq!(case.decide(&[0, 2]), None);
}

#[test]
fn a_home_follows_demand_but_not_noise() {
    assert_eq!(case(ABC, 1, 1).reading(2, 25.0).decide(&[0]), Some((vec![2], Reason::DemandMoved)));
    assert_eq!(case(ABC, 1, 1).reading(0, 23.0).reading(2, 27.0).decide(&[0]), None);
}

#[test]
fn a_copy_is_not_taken_back_to_a_home_that_rounds_have_left() {
    let case = case(ABC, 1, 1).reading(0, 25.0);
    let moved = case
        .topology
        .resplit(
            &whole_copies_at(&[0]),
            &case.constraints,
            Split::weighted(NodeId(0), [(NodeId(2), 1.0)]),
        )
        .unwrap();
    assert_eq!((moved.copies[0].home, case.review(&moved)), (NodeId(2), None));
}

#[test]
fn a_lost_copy_is_replaced_in_another_site_if_there_is_one_and_else_beside_the_survivor() {
    let mut three_sites = case(&["a", "a", "b", "c"], 2, 7);
    three_sites.member(2).up = false;
    assert_eq!(three_sites.decide(&[0, 2]), Some((vec![0, 3], Reason::NodeLost)));

    let mut two_sites = case(&["a", "a", "b"], 2, 7);
    two_sites.member(2).up = false;
    assert_eq!(two_sites.decide(&[0, 2]), Some((vec![0, 1], Reason::NodeLost)));
    two_sites.member(2).up = true;
    assert_eq!(two_sites.decide(&[0, 1]), Some((vec![0, 2], Reason::Rules)));
}

#[test]
fn frequent_failures_make_an_unread_copy_worth_having() {
    let mut case = case(ABC, 1, 7);
    case.topology.prices.restore_per_gb = 10.0;
    assert_eq!(case.decide(&[0]), None);
    case.member(0).hazard.failures_per_second = 1.0 / 86_400.0;
    assert_eq!(
        case.decide(&[0]).map(|(holders, reason)| (holders.len(), reason)),
        Some((2, Reason::Risk))
    );
}

#[test]
fn a_new_group_starts_at_the_writers_site_spread_by_free_space() {
    let mut case = case(&["a", "b", "b", "c"], 2, 7);
    case.member(1).room.free *= 3.0;
    case.member(0).room.free = 0.0;
    let target = case.planner().first_target(&"b/".parse().unwrap(), NodeId(2));
    assert_eq!(holders(&target), [1, 2, 3]);
    assert_eq!(target.copies[0].share(NodeId(1)), 0.75);
}

fn sites(names: &[&str]) -> BTreeSet<Label> {
    names.iter().map(|name| name.parse().unwrap()).collect()
}

#[test]
fn pins_and_bans_win_over_demand_and_are_named_as_the_limit() {
    let mut case = case(ABC, 1, 7).reading(2, 25.0);
    (case.constraints.pinned, case.constraints.forbidden) = (sites(&["b"]), sites(&["c"]));
    assert_eq!(holders(&case.planner().first_target(&NAME, NodeId(2))), [1]);
    assert_eq!(case.decide(&[2]), Some((vec![1], Reason::Rules)));
    assert_eq!(case.decide(&[1]), None);
    let target = whole_copies_at(&[1]);
    assert_eq!(
        case.planner().explain(case.input(&target)).limits,
        [Limit::Ban("c".parse().unwrap())]
    );
}

#[test]
fn an_explanation_prices_each_part_and_the_next_best() {
    let case = case(ABC, 2, 2).reading(0, 25.0).reading(1, 25.0).reading(2, 10.0);
    let target = whole_copies_at(&[0, 1]);
    let explanation = case.planner().explain(case.input(&target));
    let day = 86_400.0;
    let expected = [
        2.0 * BYTES as f64 * 0.023e-9 / 30.0,
        10.0 * 4096.0 * 0.02e-9 * day,
        (10.0 * 0.05 + 60.0 * 1e-4) * 1e-4 * day,
    ];
    let CostBreakdown { storage, read_transfer, waiting, .. } = explanation.present;
    assert!(
        [storage, read_transfer, waiting].iter().zip(expected).all(|(part, expected)| (part
            / expected
            - 1.0)
            .abs()
            < 1e-9)
    );
    assert!(
        explanation
            .alternatives
            .iter()
            .all(|other| other.parts.total() > explanation.present.total()
                && other.move_dollars > 0.0)
    );
    assert_eq!((explanation.alternatives.len(), explanation.limits), (2, vec![Limit::Maximum]));
}

#[test]
fn a_longest_wait_brings_a_copy_that_reads_alone_would_not_repay() {
    let mut case = case(ABC, 1, 7).reading(0, 25.0).reading(2, 1.0).writing(0, 1.0);
    assert_eq!(case.decide(&[0]), None);
    case.constraints.max_wait = Some(Duration::from_millis(20));
    assert_eq!(case.decide(&[0]), Some((vec![0, 2], Reason::Wait)));
    assert_eq!(case.decide(&[0, 2]), None);
}

#[test]
fn a_drained_or_lost_copy_stays_in_its_site_if_that_has_room() {
    let mut case = case(&["a", "b", "b", "c"], 2, 7);
    case.member(1).draining = true;
    assert_eq!(case.decide(&[0, 1]), Some((vec![0, 2], Reason::Drain)));
    case.member(2).room.free = 1e6;
    assert_eq!(case.decide(&[0, 1]), Some((vec![0, 3], Reason::Drain)));
}

#[test]
fn an_overfull_node_hands_share_to_its_neighbour() {
    let mut case = case(&["a", "a"], 1, 1);
    case.member(0).room =
        Room { used: 0.5 * BYTES as f64, assigned: BYTES as f64, ..Room::default() };
    let decision = case.review(&whole_copies_at(&[0])).unwrap();
    assert!(
        decision.reason == Reason::NodeFull
            && (decision.target.share(NodeId(1)) - 0.6).abs() < 1e-9,
        "{decision:?}"
    );
}

/// Two groups at node 0, each read there and at node 2, where the first has a copy. Gives the holders that each ends with.
fn contend(rates_at_2: [f64; 2], spare_at_2: f64) -> Vec<Option<(Vec<u32>, Reason)>> {
    let cases = rates_at_2.map(|rate| {
        let mut case = case(ABC, 1, 7).reading(0, 25.0).reading(2, rate);
        case.member(2).room = Room {
            used: BYTES as f64,
            assigned: BYTES as f64,
            free: 1e9,
            reserved: 1e9 - spare_at_2,
        };
        case
    });
    let targets = [whole_copies_at(&[0, 2]), whole_copies_at(&[0])];
    let contender = |index: usize| {
        cases[index].planner().contender(
            cases[index].input(&targets[index]),
            &[NodeId(2)].into(),
            true,
        )
    };
    let outcomes =
        contest(&cases[0].topology, &[contender(0), contender(1)], Some(Duration::from_secs(60)));
    outcomes
        .into_iter()
        .map(|decision| decision.map(|decision| (holders(&decision.target), decision.reason)))
        .collect()
}

#[test]
fn scarce_room_goes_to_the_group_that_saves_more_with_it_and_to_writes_before_either() {
    assert_eq!(
        contend([10.0, 40.0], 1e6),
        [Some((vec![0], Reason::RoomForBetter)), Some((vec![0, 2], Reason::Reads))]
    );
    assert_eq!(contend([40.0, 10.0], 1e6), [None, None]);
    assert_eq!(contend([25.0, 27.0], 1e6), [None, None]);
    assert_eq!(contend([40.0, 10.0], 1e8), [None, Some((vec![0, 2], Reason::Reads))]);
    assert_eq!(contend([10.0, 40.0], -1e6), [Some((vec![0], Reason::RoomForWrites)), None]);
}

#[test]
fn first_reads_bring_a_copy_only_for_their_waiting_or_for_more_bytes_than_the_group_has() {
    let decide = |files_an_hour: f64, file_bytes: u64, waiting_per_second: f64| {
        let mut case = case(ABC, 1, 7).reading(0, 25.0);
        case.topology.prices.waiting_per_second = waiting_per_second;
        case.demand.entry(NodeId(2)).or_default().first_reads =
            Flow { requests: files_an_hour, ..flow(files_an_hour / 3600.0, file_bytes) };
        case.decide(&[0])
    };
    let copied = Some((vec![0, 2], Reason::Reads));
    assert_eq!(decide(1000.0, 4096, 1e-4), copied);
    assert_eq!(decide(1000.0, BYTES / 1000, 0.0), None);
    assert_eq!(decide(100.0, BYTES / 50, 1e-5), None);
    assert_eq!(decide(100.0, BYTES / 10, 0.0), copied);
}

#[test]
fn idle_and_lightly_read_groups_are_settled_without_solving() {
    for (sites, minimum) in [(ABC, 1), (ABC, 2), (&["a", "a", "b"], 2), (&["a", "a", "a"], 2)] {
        let idle = case(sites, minimum, 7);
        let target = idle.planner().first_target(&NAME, NodeId(0));
        assert!(idle.planner().is_at_rest(idle.input(&target)), "{sites:?}");
        let read = idle.reading(2, 0.001);
        assert!(Evaluation::new(&read.planner(), read.input(&target)).is_settled(), "{sites:?}");
    }
}

/// Spread evenly over the powers of ten between the two.
fn magnitude(low: f64, high: f64) -> impl Strategy<Value = f64> {
    (low.ln()..high.ln()).prop_map(f64::exp)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn shortcuts_decide_as_the_whole_process_does(
        nodes in prop::collection::vec((0..4usize, prop::bool::weighted(0.9), magnitude(1e-8, 1e-4), magnitude(1e-3, 3.0)), 1..6),
        (minimum, is_read, is_pinned) in (1..3usize, any::<bool>(), prop::bool::weighted(0.2)),
        (restore, storage) in (magnitude(0.01, 100.0), magnitude(0.01, 100.0)),
    ) {
        let names: Vec<_> = nodes.iter().map(|node| ["a", "b", "c", "d"][node.0]).collect();
        let mut case = case(&names, minimum, 7);
        let target = case.planner().first_target(&NAME, NodeId(0));
        (case.topology.prices.restore_per_gb, case.topology.prices.storage_per_gb_month) = (restore, storage);
        case.constraints.pinned = sites(if is_pinned { &["a"] } else { &[] });
        for (node, &(_, up, failures, reads)) in (0..).zip(&nodes) {
            case.member(node).up = up || node == 0;
            case.member(node).hazard.failures_per_second = failures;
            if is_read {
                case.demand.entry(NodeId(node)).or_default().reads = Flow { requests: 100.0, ..flow(reads, 4096) };
            }
        }
        let (planner, input) = (case.planner(), case.input(&target));
        prop_assert_eq!(planner.review(input), planner.solve(input, &Evaluation::new(&planner, input)));
    }

    #[test]
    fn after_any_failures_and_demand_the_planner_soon_rests_on_a_safe_target(
        nodes in prop::collection::vec((0..4usize, prop::bool::weighted(0.75), prop::option::of(1.0..50.0)), 1..9),
        minimum in 1..4usize,
    ) {
        let sites: Vec<_> = nodes.iter().map(|node| ["a", "b", "c", "d"][node.0]).collect();
        let mut case = case(&sites, minimum, minimum + 1);
        let mut target = case.planner().first_target(&"b/".parse().unwrap(), NodeId(0));
        prop_assert_eq!(case.review(&target), None);
        for (node, &(_, up, reads)) in (0..).zip(&nodes) {
            case.member(node).up = up || node == 0;
            case = case.reading(node, reads.unwrap_or(0.0));
        }
        for _ in 0..3 {
            target = case.review(&target).map_or(target, |decision| decision.target);
            let live = case.topology.sites(|node| case.topology.is_up(node));
            let required = minimum.min(live.values().map(Vec::len).sum());
            prop_assert!(target.is_valid() && (required..=minimum + 1).contains(&target.copies.len()));
            prop_assert!(holders(&target).into_iter().all(|node| case.topology.is_up(NodeId(node))));
            let homes: BTreeSet<_> = target.copies.iter().map(|copy| case.topology.site(copy.home)).collect();
            prop_assert!(homes.len() >= minimum.min(live.len()));
        }
        prop_assert_eq!(case.review(&target), None);
    }
}
