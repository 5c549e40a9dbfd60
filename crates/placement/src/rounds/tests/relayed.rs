//! Clusters too large to broadcast.

use super::*;

/// Three sites in a row, with unequal nodes and demand. Every third node reads nothing.
fn cluster(nodes: usize) -> Network {
    let service_rates: Vec<f64> = (0..nodes).map(|node| 100.0 + 25.0 * (node % 5) as f64).collect();
    let reads = (0..nodes).map(|node| (node % 3 * (30 + node % 7)) as f64).collect();
    network(&service_rates, |from, to| 4 * (from % 3).abs_diff(to % 3) as u64, vec![reads])
}

impl Network {
    fn broadcasting(mut self) -> Self {
        self.nodes.iter_mut().for_each(|node| node.largest_broadcast = usize::MAX);
        self
    }

    fn after(mut self, rounds: usize) -> Self {
        self.run(rounds);
        self
    }

    fn relays(&self) -> BTreeSet<u32> {
        (self.in_flight.iter())
            .filter(|(_, sent)| {
                matches!(sent.content, AnnouncementBody::Updates(_) | AnnouncementBody::Invitation)
            })
            .map(|(_, sent)| sent.session.node.0)
            .collect()
    }

    fn updates(&self) -> impl Iterator<Item = &RelayUpdate> {
        self.in_flight.iter().flat_map(|(_, sent)| match &sent.content {
            AnnouncementBody::Updates(updates) => updates.as_slice(),
            _ => &[],
        })
    }

    /// Deals the nodes out to cells, in turns of `run`.
    fn divide(&mut self, group: usize, cells: u32, run: u32) {
        let cell = |index| {
            let nodes = 0..self.nodes.len() as u32;
            let members: Vec<_> =
                nodes.filter(|node| node / run % cells == index).map(NodeId).collect();
            Cell { split: Split::weighted(members[0], []), members, barred: Vec::new() }
        };
        self.groups[group].1.cells = (0..cells).map(cell).collect();
    }
}

#[test]
fn above_eight_nodes_each_exchanges_two_messages_a_round() {
    for (nodes, messages) in [(8, 8 * 7), (9, 2 * 8), (20, 2 * 19), (60, 2 * 59)] {
        let mut network = cluster(nodes);
        for _ in 0..12 {
            network.run(1);
            assert!(network.in_flight.len() <= messages, "{nodes} nodes");
        }
        assert_eq!(network.in_flight.len(), messages);
    }
}

#[test]
fn groups_with_different_cells_share_the_same_messages() {
    let mut network = network(&[200.0; 12], |_, _| 0, vec![vec![20.0; 12]; 3]);
    (0..3).for_each(|group| network.divide(group, 3, 1 << group));
    network.run(60);
    assert!(network.is_converged());
    assert_eq!(network.in_flight.len(), 2 * 11);
}

#[test]
fn a_relay_finds_the_same_shares_as_broadcast() {
    for (method, rounds) in [(Method::Newton, 50), (Method::Gradient, 200)] {
        let [relayed, broadcast] = [cluster(10), cluster(10).broadcasting()].map(|mut network| {
            (network.policy.tuning.method, network.policy.tuning.step) = (method, 0.05);
            network.policy.tuning.patience = Duration::from_secs(rounds as u64 / 3);
            network.after(rounds)
        });
        assert_eq!((relayed.commits, broadcast.commits), (1, 1), "{method:?}");
        check(&relayed.committed(0), &broadcast.committed(0), 1e-3);
    }
}

#[test]
fn writes_in_one_cell_pull_the_copy_of_another() {
    let [relayed, broadcast] = [cluster(10), cluster(10).broadcasting()].map(|mut network| {
        network.divide(0, 2, 5);
        network.writes_at_last = 500.0;
        network.after(50)
    });
    let mut unwritten = cluster(10);
    unwritten.divide(0, 2, 5);
    check(&relayed.committed(0), &broadcast.committed(0), 1e-3);
    assert!(relayed.committed(0)[0] > unwritten.after(50).committed(0)[0] + 0.05);
}

#[test]
fn many_groups_come_to_rest_on_the_same_queues() {
    let network = network(&[150.0; 9], |_, _| 0, vec![vec![5.0; 9]; 20]).after(60);
    assert!(network.is_converged());
    let load = |node| (0..20).map(|group| 45.0 * network.committed(group)[node]).sum();
    check(&(0..9).map(load).collect::<Vec<f64>>(), &[100.0; 9], 2.0);
}

#[test]
fn steady_rounds_carry_no_lists_and_a_change_of_demand_only_the_demand() {
    let mut network = cluster(12).after(50);
    let lists = |network: &Network| {
        let cells = network.updates().filter(|update| update.summary.whole().is_some()).count();
        (cells, network.updates().filter(|update| !update.demand.is_empty()).count())
    };
    assert_eq!(lists(&network), (0, 0));
    assert!(network.in_flight.iter().all(|(_, sent)| match &sent.content {
        AnnouncementBody::Reports(reports) => reports[0].summary.whole().is_none(),
        content => matches!(content, AnnouncementBody::Updates(_)),
    }));

    network.groups[0].0[1] += 1.0;
    network.groups[0].1.catalog_position += 1;
    network.run(2);
    assert_eq!(lists(&network), (0, 11));
    network.run(2);
    assert_eq!(lists(&network), (0, 0));
}

#[test]
fn the_rest_go_on_when_the_relay_dies_at_any_point() {
    let mut expected = cluster(10).broadcasting();
    expected.silent = vec![0];
    let expected = expected.after(40).committed(0);
    for rounds_alive in [0, 2, 5, 12] {
        let mut network = cluster(10).after(rounds_alive);
        network.silent = vec![0];
        network.run(60);
        assert_eq!(network.relays(), [1].into());
        assert_eq!(network.in_flight.len(), 2 * 9 - 1);
        check(&network.committed(0), &expected, 0.005);
    }
}

#[test]
fn the_search_for_a_relay_gets_past_a_lost_site() {
    let mut network = cluster(20);
    network.silent = (0..7).collect();
    network.run(80);
    assert_eq!(network.relays(), [8].into());
    assert!(network.commits > 0 && network.nodes[7..].iter().all(|it| it.convergence() == (1, 1)));
}

#[test]
fn a_relay_that_cannot_hear_is_not_followed_until_it_can() {
    let mut network = cluster(10);
    network.service_rates[0] = 1000.0;
    (network.deaf, network.groups[0].0[0]) = (Some(0), 20.0);
    network.run(60);
    assert!(network.commits > 0 && network.nodes[1..].iter().all(|it| it.convergence() == (1, 1)));
    assert_eq!(network.committed(0)[0], 0.0);

    network.deaf = None;
    network.run(60);
    assert_eq!(network.relays(), [0].into());
    assert!(network.is_converged() && network.committed(0)[0] > 0.0);
}

#[test]
fn lost_late_and_repeated_messages_do_not_change_the_result() {
    let expected = cluster(10).after(50).committed(0);
    for seed in 0..10 {
        let mut network = cluster(10);
        (network.fault_chance, network.random) = (0.2, fastrand::Rng::with_seed(seed));
        check(&network.after(80).committed(0), &expected, 0.01);
    }
}

#[test]
fn a_reader_that_still_broadcasts_is_told_that_the_cluster_has_grown() {
    let mut network = network(&[200.0; 9], |_, _| 0, vec![vec![0.0; 9]]);
    network.groups[0].0[3] = 900.0;
    let grown = Plan { catalog_position: 1, ..network.groups[0].1.clone() };
    network.groups[0].1.cells[0].members.remove(0);
    network.run(3);
    network.nodes[5].handle_plan(&name(0), &grown);
    network.run(12);
    assert_eq!((network.relays(), network.in_flight.len()), ([0].into(), 2 * 8));
}

#[test]
fn rounds_fall_silent_when_demand_ends() {
    let mut network = cluster(10).after(20);
    network.groups[0].0 = vec![0.0; 10];
    network.run(10);
    assert!(network.in_flight.is_empty());
    assert!(network.nodes.iter().all(|node| node.convergence() == (0, 0)));
}

#[test]
fn lists_that_do_not_fit_in_one_message_come_in_later_ones() {
    let mut network = network(&[200.0; 2], |_, _| 0, vec![vec![0.0, 1.0]; 6]);
    for (_, plan) in &mut network.groups {
        plan.cells[0].members = (0..6000).map(NodeId).collect();
    }
    network.run(1);
    let AnnouncementBody::Reports(reports) = &network.in_flight[0].1.content else {
        panic!("no reports")
    };
    assert_eq!(reports.iter().filter_map(|report| report.summary.whole()).count(), 3);
    network.run(5);
    assert_eq!(network.nodes[0].convergence().0, 6);
}
