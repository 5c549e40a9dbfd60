use std::{collections::BTreeSet, time::Duration};

use proptest::prelude::*;

use super::*;
use crate::{Flow, topology::example};

const BYTES: u64 = 32 << 20;

struct Case {
    topology: Topology,
    tuning: Tuning,
    copies: (usize, usize),
    demand: BTreeMap<NodeId, Demand>,
}

fn case(sites: &[&str], minimum: usize, maximum: usize) -> Case {
    Case {
        topology: example(sites),
        tuning: Tuning::default(),
        copies: (minimum, maximum),
        demand: BTreeMap::new(),
    }
}

fn flow(rate: f64, bytes: u64) -> Flow {
    Flow { accesses: rate, bytes: rate * bytes as f64, requests: rate * 20.0 }
}

fn whole_copies_at(homes: &[u32]) -> Target {
    Target { copies: homes.iter().map(|&home| Split::weighted(NodeId(home), [])).collect() }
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
        self.topology.members.get_mut(&NodeId(node)).unwrap()
    }

    fn planner(&self) -> Planner<'_> {
        Planner::new(&self.topology, &self.tuning, self.copies.0, self.copies.1)
    }

    fn review(&self, target: &Target) -> Option<Decision> {
        self.planner().review(&"b/".parse().unwrap(), BYTES, target, &self.demand)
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
    case.tuning.time_between_failures = Duration::from_hours(24);
    assert_eq!(
        case.decide(&[0]).map(|(holders, reason)| (holders.len(), reason)),
        Some((2, Reason::Risk))
    );
}

#[test]
fn a_new_group_starts_at_the_writers_site_spread_by_free_space() {
    let mut case = case(&["a", "b", "b", "c"], 2, 7);
    case.member(1).free_bytes *= 3;
    case.member(0).free_bytes = 0;
    let target = case.planner().first_target(&"b/".parse().unwrap(), NodeId(2));
    assert_eq!(holders(&target), [1, 2, 3]);
    assert_eq!(target.copies[0].share(NodeId(1)), 0.75);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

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
            let live = case.topology.live_sites();
            let required = minimum.min(live.values().map(Vec::len).sum());
            prop_assert!(target.is_valid() && (required..=minimum + 1).contains(&target.copies.len()));
            prop_assert!(holders(&target).into_iter().all(|node| case.topology.is_up(NodeId(node))));
            let homes: BTreeSet<_> = target.copies.iter().map(|copy| case.topology.site(copy.home)).collect();
            prop_assert!(homes.len() >= minimum.min(live.len()));
        }
        prop_assert_eq!(case.review(&target), None);
    }
}
