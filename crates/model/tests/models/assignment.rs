//! `assignment` against trying every assignment.

use std::cell::Cell;
use std::time::Duration;

use fastrand::Rng;
use isobar_model::ErrorKind;
use isobar_model::assignment::{File, Problem};
use itertools::Itertools;

use crate::problems::{self, between};
use crate::support::{assert_close, for_seeds};

const NO_LIMIT: &dyn Fn() -> Duration = &|| Duration::MAX;

/// The cost by Chu's formula, or nothing if a limit is broken.
fn plain_cost(problem: &Problem, holders: &[Vec<usize>]) -> Option<f64> {
    let nodes = 0..problem.link_cost.len();
    let mut cost = 0.0;
    for holder in nodes.clone() {
        let held = || problem.files.iter().zip(holders).filter(|(_, all)| all.contains(&holder));
        let stored: f64 = held().map(|(file, _)| file.size).sum();
        if problem.capacity.as_ref().is_some_and(|capacity| stored > capacity[holder]) {
            return None;
        }
        cost += stored * problem.storage_cost[holder];
        for reader in nodes.clone() {
            let amount = |file: &File| file.rates[reader] * file.transaction_size;
            let carried = || held().filter(|(_, all)| !all.contains(&reader)).map(|(file, _)| file);
            let reads: f64 = carried().map(|file| amount(file) / file.copies as f64).sum();
            let updates: f64 = held().map(|(file, _)| amount(file) * file.update_ratio).sum();
            cost += (reads + updates) * problem.link_cost[reader][holder];

            let busy = carried().map(amount).sum::<f64>() / problem.line_rate.unwrap_or(f64::MAX);
            let service = busy / carried().map(|file| file.rates[reader]).sum::<f64>();
            let wait = service * busy / (2.0 * (1.0 - busy));
            let mut limits = carried().filter_map(|file| file.max_wait.as_ref());
            if busy >= 1.0 || limits.any(|max_wait| wait > max_wait[reader]) {
                return None;
            }
        }
    }
    Some(cost)
}

fn best_of_all(problem: &Problem) -> Option<f64> {
    let sets = |file: &File| (0..file.rates.len()).combinations(file.copies);
    let assignments = problem.files.iter().map(sets).multi_cartesian_product();
    assignments.filter_map(|holders| plain_cost(problem, &holders)).reduce(f64::min)
}

fn tight(rng: &mut Rng) -> Problem {
    let (nodes, room) = (rng.usize(3..=4), between(rng, 1.05, 1.6));
    let mut problem = problems::assignment(rng, nodes, 5, room);
    match rng.usize(..4) {
        0 => {}
        1 => problem.line_rate = Some(14.0),
        _ => problems::limit_waits(rng, &mut problem, 30.0),
    }
    problem
}

#[test]
fn the_answer_is_the_best_of_all_or_there_is_none() {
    let (feasible, infeasible) = (Cell::new(0), Cell::new(0));
    for_seeds(120, |rng| {
        let problem = tight(rng);
        if let Some(best) = best_of_all(&problem) {
            let solution = problem.solve(NO_LIMIT).unwrap();
            assert!(solution.optimal && solution.gap() == 0.0);
            assert_close(solution.cost, best, 1e-10);
            assert_close(plain_cost(&problem, &solution.holders).unwrap(), best, 1e-10);
            feasible.update(|count| count + 1);
        } else {
            assert_eq!(problem.solve(NO_LIMIT).unwrap_err().kind, ErrorKind::Infeasible);
            infeasible.update(|count| count + 1);
        }
    });
    assert!(feasible.get() > 20 && infeasible.get() > 20, "the problems cover both cases");
}

#[test]
fn a_search_that_is_cut_short_brackets_the_optimum() {
    let unproved = Cell::new(0);
    for_seeds(40, |rng| {
        let problem = tight(rng);
        let Some(best) = best_of_all(&problem) else { return };
        for looks in [0, 60, 150, 220] {
            let left = Cell::new(looks);
            let time_left = || {
                left.update(|left| left - 1);
                if left.get() < 0 { Duration::ZERO } else { Duration::MAX }
            };
            match problem.solve(&time_left) {
                Ok(solution) => {
                    assert_close(
                        solution.cost,
                        plain_cost(&problem, &solution.holders).unwrap(),
                        1e-10,
                    );
                    assert!(solution.bound <= best + 1e-9 && best <= solution.cost + 1e-9);
                    assert_eq!(solution.optimal, solution.gap() == 0.0);
                    unproved.update(|count| count + usize::from(!solution.optimal));
                }
                Err(error) => assert_eq!(error.kind, ErrorKind::Unsolved),
            }
        }
    });
    assert!(unproved.get() > 10, "some searches were cut short");
}

#[test]
fn a_capacity_is_not_exceeded_by_less_than_the_solvers_tolerance() {
    let file = |size| File { size, copies: 1, rates: vec![0.0; 2], ..File::default() };
    let problem = Problem {
        capacity: Some(vec![5e11; 2]),
        storage_cost: vec![1.0, 2.0],
        link_cost: vec![vec![0.0; 2]; 2],
        files: vec![file(3e11), file(2e11 + 1.0)],
        ..Problem::default()
    };
    assert_eq!(problem.solve(NO_LIMIT).unwrap().holders, [[0], [1]]);
}
