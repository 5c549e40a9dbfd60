//! Whole cells on a virtual clock.

mod relayed;

use isobar_types::{Method, Prices, Split, Tuning};

use super::{cell_bids::LEAST_SHIFT, *};
use crate::{Cell, Flow};

/// Runs the rounds of one cell, and carries their messages.
struct Network {
    nodes: Vec<Rounds>,
    service_rates: Vec<f64>,
    /// Milliseconds between any two nodes.
    round_trip: fn(usize, usize) -> u64,
    /// For each group: the reads a second at each node, and the catalog's plan.
    groups: Vec<(Vec<f64>, Plan)>,
    policy: Policy,
    /// The chance that a message is lost, and also that it is held back and sent again.
    fault_chance: f64,
    silent: Vec<usize>,
    deaf: Option<usize>,
    /// Writes a second to every group, at the last node.
    writes_at_last: f64,
    /// The fraction of the first group that node 0 has room for.
    room_at_first: f64,
    random: fastrand::Rng,
    in_flight: Vec<(NodeId, Announcement)>,
    now: Instant,
    latest: BTreeMap<(GroupName, usize), Progress>,
    commits: usize,
}

fn name(index: usize) -> GroupName {
    format!("b/{index}").parse().unwrap()
}

/// Everything starts on the last node. Waiting is the only cost, and a millisecond of it costs one.
fn network(
    service_rates: &[f64],
    round_trip: fn(usize, usize) -> u64,
    reads: Vec<Vec<f64>>,
) -> Network {
    let members: Vec<_> = (0..service_rates.len() as u32).map(NodeId).collect();
    let cell = Cell {
        split: Split::weighted(*members.last().unwrap(), []),
        members: members.clone(),
        barred: Vec::new(),
    };
    let plan = Plan { revision: 0, catalog_position: 0, bytes: 1 << 20, cells: vec![cell] };
    let prices = Prices { waiting_per_second: 1e-3, ..Prices::default() };
    Network {
        nodes: members.into_iter().map(Rounds::new).collect(),
        service_rates: service_rates.to_vec(),
        round_trip,
        groups: reads.into_iter().map(|reads| (reads, plan.clone())).collect(),
        policy: Policy {
            prices,
            tuning: Tuning { patience: Duration::from_secs(5), ..Tuning::default() },
            ..Policy::default()
        },
        fault_chance: 0.0,
        silent: Vec::new(),
        deaf: None,
        writes_at_last: 0.0,
        room_at_first: 1e3,
        random: fastrand::Rng::with_seed(0),
        in_flight: Vec::new(),
        now: Instant::now(),
        latest: BTreeMap::new(),
        commits: 0,
    }
}

/// The paper's ring of four, a thousand times as fast.
fn ring() -> Network {
    network(&[1500.0; 4], |from, to| [0, 1, 2, 1][from.abs_diff(to)], vec![vec![250.0; 4]])
}

impl Network {
    fn run(&mut self, rounds: usize) {
        for _ in 0..rounds {
            self.now += self.policy.tuning.round;
            for (to, announcement) in std::mem::take(&mut self.in_flight) {
                if self.random.f64() < self.fault_chance {
                    self.in_flight.push((to, announcement.clone()));
                }
                if self.random.f64() >= self.fault_chance
                    && self.deaf != Some(to.0 as usize)
                    && let Some(node) = self.nodes.get_mut(to.0 as usize)
                {
                    node.handle_announcement(announcement, self.now);
                }
            }
            for node in 0..self.nodes.len() {
                if !self.silent.contains(&node) {
                    self.tick(node);
                }
            }
        }
    }

    fn tick(&mut self, node: usize) {
        let link = |peer| Link {
            round_trip: Duration::from_millis((self.round_trip)(node, peer)),
            transfer_per_gb: 0.0,
        };
        let links = (0..self.nodes.len()).map(|peer| (NodeId(peer as u32), link(peer))).collect();
        let flow = |accesses| Flow { accesses, bytes: 0.0, requests: 1e6 };
        let writes = if node == self.nodes.len() - 1 { self.writes_at_last } else { 0.0 };
        let demand = (self.groups.iter().enumerate())
            .filter(|(_, (reads, _))| reads[node] + writes > 0.0)
            .map(|(index, (reads, plan))| {
                let demand =
                    Demand { reads: flow(reads[node]), writes: flow(writes), ..Demand::default() };
                (name(index), demand, plan.clone())
            });
        let spare = if node == 0 { self.room_at_first - self.committed(0)[0] } else { 1e3 };
        let measured = NodeMeasurements {
            spare_bytes: (spare * self.groups[0].1.bytes as f64) as u64,
            service_rate: self.service_rates[node],
            links: &links,
            demand: demand.collect(),
        };
        let session = Session { node: NodeId(node as u32), number: 1 };
        for action in self.nodes[node].handle_tick(session, measured, &self.policy, self.now) {
            match action {
                Action::Announce { to, announcement } => {
                    self.in_flight.extend(to.into_iter().map(|to| (to, announcement.clone())))
                }
                Action::Stepped(progress) | Action::Converged(progress) => {
                    self.latest.insert((progress.group.clone(), node), progress);
                }
                Action::Propose { group, revision, split, .. } => {
                    let plan = &mut self.groups[group.as_str()[2..].parse::<usize>().unwrap()].1;
                    if plan.revision == revision {
                        let cell = plan.cells.iter_mut().find(|cell| cell.split.home == split.home);
                        (plan.revision, cell.unwrap().split) = (revision + 1, split);
                        self.commits += 1;
                    }
                }
            }
        }
    }

    fn committed(&self, group: usize) -> Vec<f64> {
        let cells = &self.groups[group].1.cells;
        let share = |node| cells.iter().map(|cell| cell.split.share(NodeId(node))).sum();
        (0..self.nodes.len() as u32).map(share).collect()
    }

    fn is_converged(&self) -> bool {
        self.nodes.iter().all(|node| node.convergence() == (self.groups.len(), self.groups.len()))
    }
}

#[track_caller]
fn check(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert!(
        actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance),
        "{actual:?} is not {expected:?}"
    );
}

#[test]
fn both_methods_reach_the_papers_optimum_and_commit_it_once() {
    for (method, rounds) in [(Method::Newton, 12), (Method::Gradient, 60)] {
        let mut network = ring();
        network.policy.tuning.method = method;
        network.run(rounds);
        let latest = &network.latest[&(name(0), 0)];
        check(&[latest.cost, latest.spread], &[1.8, 0.0], 0.003);
        assert_eq!(network.is_converged(), network.commits == 1, "advice alone is not convergence");
        network.run(200);
        assert!(network.is_converged(), "{method:?}");
        check(&network.committed(0), &[0.25; 4], 0.005);
        assert_eq!(network.commits, 1);
    }
}

#[test]
fn lost_late_and_repeated_messages_do_not_change_the_result() {
    for seed in 0..100 {
        let mut network = ring();
        (network.fault_chance, network.random) = (0.2, fastrand::Rng::with_seed(seed));
        network.run(80);
        check(&network.committed(0), &[0.25; 4], LEAST_SHIFT);
    }
}

#[test]
fn uneven_nodes_follow_the_square_root_rule_even_from_overload() {
    let mut network = network(&[400.0, 100.0, 25.0, 100.0], |_, _| 0, vec![vec![100.0; 4]]);
    network.run(40);
    // Spare capacity, 225 in all, goes in proportion to the roots 20, 10, 5 and 10.
    check(&network.committed(0), &[0.75, 0.125, 0.0, 0.125], 0.005);
}

#[test]
fn a_silent_peer_keeps_its_share_while_the_others_converge() {
    let mut network = ring();
    network.groups[0].1.cells[0].split =
        Split::weighted(NodeId(3), [(NodeId(2), 0.3), (NodeId(3), 0.7)]);
    network.silent = vec![2];
    network.run(40);
    let shares = network.committed(0);
    check(&[shares[2], shares[1] - shares[3]], &[0.3, 0.0], 0.005);
    assert!(shares[0] > 0.3, "{shares:?}");
}

#[test]
fn many_groups_share_the_queues_without_rushing_to_one_node() {
    let mut network = network(&[150.0; 4], |_, _| 0, vec![vec![1.0; 4]; 100]);
    network.run(40);
    assert!(network.is_converged());
    let loads: Vec<f64> = (0..4)
        .map(|node| (0..100).map(|group| 4.0 * network.committed(group)[node]).sum())
        .collect();
    check(&loads, &[100.0; 4], 2.0);
}

#[test]
fn groups_read_at_different_nodes_each_go_to_their_reader() {
    let reads = (0..12)
        .map(|group| (0..4).map(|node| if group % 4 == node { 30.0 } else { 0.0 }).collect())
        .collect();
    let mut network = network(&[150.0; 4], |_, _| 50, reads);
    network.run(100);
    assert!(network.is_converged());
    check(
        &(0..12).map(|group| network.committed(group)[group % 4]).collect::<Vec<_>>(),
        &[1.0; 12],
        1e-6,
    );
}

#[test]
fn a_move_that_would_not_repay_its_cost_is_not_proposed() {
    let mut network = ring();
    network.groups[0].1.bytes = 10 << 40;
    network.run(100);
    assert!(network.is_converged());
    assert_eq!(network.commits, 0);
}

#[test]
fn rounds_fall_silent_when_demand_ends() {
    let mut network = ring();
    network.run(20);
    network.groups[0].0 = vec![0.0; 4];
    network.run(10);
    assert!(
        network.in_flight.is_empty()
            && network.nodes.iter().all(|node| node.convergence() == (0, 0))
    );
}

#[test]
fn a_node_takes_no_more_than_it_has_room_for_and_a_barred_one_nothing() {
    for method in [Method::Newton, Method::Gradient] {
        let mut network = ring();
        (network.policy.tuning.method, network.room_at_first) = (method, 0.1);
        network.groups[0].1.cells[0].barred = vec![NodeId(1)];
        network.run(150);
        check(&network.committed(0), &[0.1, 0.0, 0.45, 0.45], 0.005);
        assert_eq!(
            network.nodes.iter().map(Rounds::convergence).collect::<Vec<_>>(),
            [(1, 1), (0, 0), (1, 1), (1, 1)]
        );
    }
}

#[test]
fn links_that_differ_by_less_than_can_be_measured_count_as_equal() {
    let round_trip =
        |from: usize, to: usize| if from == to { 0 } else { 100 + (from == 0 || to == 0) as u64 };
    let mut network = network(&[400.0; 4], round_trip, vec![vec![25.0; 4]]);
    network.run(60);
    check(&network.committed(0), &[0.25; 4], 0.005);
}

#[test]
fn a_saving_too_small_to_measure_moves_nothing() {
    let mut network = network(&[5000.0; 4], |_, _| 0, vec![vec![25.0; 4]]);
    network.run(60);
    assert!(network.is_converged() && network.commits == 0);
}
