//! `shares` against the paper's figures, a lower bound and a search over a grid.

use fastrand::Rng;
use isobar_model::shares::{File, Method, Problem, Solution};
use itertools::Itertools;

use crate::problems::{self, between, row, shares_bound};
use crate::support::{assert_close, for_seeds};

fn four_node_ring(start: [f64; 4]) -> Problem {
    let hops = |from: usize| (0..4).map(|to| [0.0, 1.0, 2.0, 1.0][(4 + to - from) % 4]).collect();
    Problem {
        link_cost: (0..4).map(hops).collect(),
        service_rates: vec![1.5; 4],
        delay_weight: 1.0,
        files: vec![File { rates: vec![0.25; 4], start: Some(start.into()), ..File::default() }],
        ..Problem::default()
    }
}

fn solve(problem: &Problem, method: Method) -> Solution {
    Problem { method, ..problem.clone() }.solve().expect("the problem is feasible")
}

fn line(nodes: usize) -> Method {
    Method::Neighbours { edges: (1..nodes).map(|node| [node - 1, node]).collect() }
}

#[test]
fn figure_3_takes_the_papers_numbers_of_steps() {
    let problem = Problem { tolerance: Some(1e-3), ..four_node_ring([0.8, 0.1, 0.1, 0.0]) };
    for (step, rounds) in [(0.67, 3), (0.3, 9), (0.19, 19), (0.08, 51)] {
        let solution = solve(&problem, Method::Gradient { step: Some(step) });
        assert_eq!(solution.history.len(), rounds);
        assert_close(solution.cost, 1.8, 1e-6);
    }
}

#[test]
fn figure_4_gains_two_fifths_by_splitting() {
    let solution = four_node_ring([0.0, 0.0, 0.0, 1.0]).solve().unwrap();
    assert_close(solution.start_cost, 3.0, 1e-12);
    assert_close(solution.cost, 1.8, 1e-12);
}

#[test]
fn newton_meets_the_lower_bound_at_any_utilisation_and_scale() {
    for_seeds(300, |rng| {
        let (nodes, files) = (rng.usize(1..20), [1, 2, 5, 40][rng.usize(..4)]);
        let utilisation = [0.05, 0.5, 0.9, 0.99, 0.9999][rng.usize(..5)];
        let mut problem = problems::shares(rng, nodes, files, utilisation);
        problem.delay_weight = 10_f64.powf(between(rng, -5.0, 3.0));
        let solution = problem.solve().unwrap();
        assert!(solution.converged && solution.history.len() <= 30, "{:?}", solution.history);
        assert_close(solution.cost, shares_bound(&problem, &solution.loads), 1e-7);
    });
}

#[test]
fn gradient_and_neighbours_reach_the_same_optimum() {
    for_seeds(40, |rng| {
        let (nodes, files) = (rng.usize(2..7), rng.usize(1..4));
        let problem = problems::shares(rng, nodes, files, 0.5);
        for method in [Method::Gradient { step: None }, line(nodes)] {
            let solution = solve(&problem, method);
            assert_close(solution.cost, shares_bound(&problem, &solution.loads), 1e-6);
        }
    });
}

#[test]
fn every_round_is_feasible_and_no_dearer_than_the_last() {
    for_seeds(40, |rng| {
        let (nodes, files) = (rng.usize(3..7), rng.usize(1..4));
        let problem = problems::shares(rng, nodes, files, 0.4);
        let reckless = Method::Gradient { step: Some(100.0) };
        let ring = Method::Ring { copies: 2, step: None };
        for (method, copies) in
            [(Method::Newton, 1.0), (reckless, 1.0), (line(nodes), 1.0), (ring, 2.0)]
        {
            let after = |rounds| {
                Problem { max_rounds: Some(rounds), method: method.clone(), ..problem.clone() }
                    .solve()
            };
            // A ring may need some rounds to get clear of an overload.
            let first = (0..).find(|&rounds| after(rounds).is_ok()).unwrap();
            assert!(first == 0 || copies > 1.0);
            let mut previous = f64::INFINITY;
            for solution in (first..first + 12).map(|rounds| after(rounds).unwrap()) {
                for shares in &solution.shares {
                    assert_close(shares.iter().sum(), copies, 1e-12);
                    assert!(shares.iter().all(|share| (0.0..=1.0).contains(share)));
                }
                assert!(
                    solution
                        .loads
                        .iter()
                        .zip(&problem.service_rates)
                        .all(|(load, rate)| load < rate)
                );
                let cost = plain_cost(&problem, &solution.shares, copies > 1.0);
                assert_close(solution.cost, cost, 1e-11);
                assert!(solution.cost <= previous);
                previous = solution.cost;
            }
        }
    });
}

/// The cost by its definition, with the Pollaczek-Khinchine formula for the delay.
fn plain_cost(problem: &Problem, shares: &[Vec<f64>], is_ring: bool) -> f64 {
    let nodes = problem.link_cost.len();
    let (mut loads, mut cost) = (vec![0.0; nodes], 0.0);
    for ((file, shares), sender) in problem.files.iter().zip(shares).cartesian_product(0..nodes) {
        let updates = file.update_rates.as_ref().zip(problem.update_cost.as_ref());
        for (rates, links) in updates.into_iter().chain([(&file.rates, &problem.link_cost)]) {
            let (mut seen, mut distance) = (0.0_f64, 0.0);
            for node in (sender..sender + nodes).map(|node| node % nodes) {
                let rate = rates[sender] * ((seen + shares[node]).min(1.0) - seen.min(1.0));
                loads[node] += rate;
                cost += rate * if is_ring { distance } else { links[sender][node] };
                seen += shares[node];
                distance += links[node][(node + 1) % nodes];
            }
        }
    }
    for (node, (load, rate)) in loads.iter().zip(&problem.service_rates).enumerate() {
        let variation = problem.service_variation.as_ref().map_or(1.0, |all| all[node]);
        let wait = load * (1.0 + variation * variation) / (2.0 * rate * (rate - load).max(0.0));
        cost += problem.delay_weight * load * (1.0 / rate + wait);
    }
    cost / loads.iter().sum::<f64>()
}

/// The least cost of one file on three nodes, over shares that are multiples of 1/150.
fn best_on_grid(problem: &Problem, copies: i32) -> f64 {
    let grid = (0..=150).cartesian_product(0..=150).map(|(a, b)| [a, b, 150 * copies - a - b]);
    grid.filter(|parts| (0..=150).contains(&parts[2]))
        .map(|parts| parts.map(|part| f64::from(part) / 150.0).to_vec())
        .map(|shares| plain_cost(problem, &[shares], copies > 1))
        .fold(f64::INFINITY, f64::min)
}

fn with_updates_and_general_service(rng: &mut Rng) -> Problem {
    let mut problem = problems::shares(rng, 3, 1, 0.3);
    problem.service_variation = Some(row(rng, 3, 0.0, 2.0));
    problem.update_cost = Some((0..3).map(|_| row(rng, 3, 0.0, 3.0)).collect());
    problem.files[0].update_rates = Some(row(rng, 3, 0.0, 0.5));
    problem
}

#[test]
fn no_point_on_a_grid_beats_newton_with_updates_and_general_service() {
    for_seeds(20, |rng| {
        let problem = with_updates_and_general_service(rng);
        let solution = problem.solve().unwrap();
        assert_close(solution.cost, plain_cost(&problem, &solution.shares, false), 1e-12);
        assert!(solution.cost <= best_on_grid(&problem, 1) + 1e-12);
    });
}

#[test]
fn the_ring_comes_within_a_thousandth_of_the_best_point_on_a_grid() {
    for_seeds(20, |rng| {
        let problem = with_updates_and_general_service(rng);
        let solution = solve(&problem, Method::Ring { copies: 2, step: None });
        assert_close(solution.cost, plain_cost(&problem, &solution.shares, true), 1e-12);
        assert!(solution.cost <= 1.001 * best_on_grid(&problem, 2));
    });
}

#[test]
fn share_flows_through_a_node_that_is_too_dear_to_hold_any() {
    let mut problem = four_node_ring([1.0, 0.0, 0.0, 0.0]);
    problem.link_cost = vec![vec![0.0, 50.0, 50.0, 0.0]; 4];
    let shares = solve(&problem, line(4)).shares.remove(0);
    shares.iter().zip([0.5, 0.0, 0.0, 0.5]).for_each(|(&got, want)| assert_close(got, want, 1e-8));
}

#[test]
fn a_node_does_not_trade_past_a_neighbour_that_holds_share() {
    let mut problem = Problem { max_rounds: Some(1), ..four_node_ring([0.25; 4]) };
    problem.link_cost = vec![vec![0.1, 0.1, 0.1, 0.0]; 4];
    assert!(solve(&problem, Method::Newton).shares[0][0] < 0.24);
    assert_close(solve(&problem, line(4)).shares[0][0], 0.25, 1e-12);
}

#[test]
fn a_start_that_overloads_a_node_is_eased_until_it_does_not() {
    let problem = Problem { service_rates: vec![0.3; 4], ..four_node_ring([0.0, 0.0, 0.0, 1.0]) };
    let solution = problem.solve().unwrap();
    assert!(solution.start_cost.is_finite());
    assert_close(solution.cost, 21.0, 1e-12);
}

#[test]
fn whole_records_add_up_and_are_each_within_one_of_the_share() {
    for_seeds(50, |rng| {
        let (mut problem, count) = (problems::shares(rng, 6, 1, 0.2), rng.usize(20..200));
        problem.files[0].records = Some(count);
        let solution = problem.solve().unwrap();
        let records = solution.records[0].as_ref().unwrap();
        assert_eq!(records.iter().sum::<usize>(), count);
        let rounded: Vec<f64> = records.iter().map(|&held| held as f64 / count as f64).collect();
        let errors = rounded.iter().zip(&solution.shares[0]).map(|(a, b)| (a - b).abs());
        assert!(errors.fold(0.0, f64::max) < 1.0 / count as f64);
        assert_close(
            1.0 / solution.rounded_cost,
            1.0 / plain_cost(&problem, &[rounded], false),
            1e-12,
        );
    });
}
