//! `lifetime` against reference values, closed forms, plain iteration and simulation.

use fastrand::Rng;
use isobar_model::lifetime::{Fewest, Problem, Target};

use crate::problems::between;
use crate::support::{assert_close, assert_sampled, for_seeds};

const FIGURE_4: Problem = Problem {
    failure_rate: 1.0,
    join_rate: 4.0,
    copy_rate: 5.0,
    max_copies: 5,
    nodes: 4,
    copies: 1,
};

const STIFF: Problem = Problem {
    failure_rate: 1.64e-6,
    join_rate: 8.364e-5,
    copy_rate: 0.932,
    max_copies: 5,
    nodes: 51,
    copies: 5,
};

#[test]
fn figure_4_and_a_stiff_chain_come_out() {
    for (problem, mean, approximate_mean) in [
        (FIGURE_4.with_max_copies(2), 3.233218486263619, 3.2710545138908227),
        (FIGURE_4, 9.204712661400547, 39.48417986737328),
        (FIGURE_4.with_max_copies(20), 9.276520290941892, 65.39498828042234),
        (STIFF, 1.6963557330096576e26, 1.2719678207164443e28),
    ] {
        let solution = problem.solve().unwrap();
        assert_close(solution.mean, mean, 1e-9);
        assert_close(solution.approximate_mean, approximate_mean, 1e-9);
    }
}

#[test]
fn without_copying_the_file_lasts_as_long_as_its_last_holder() {
    for copies in [1, 3, 10] {
        let problem = Problem { copy_rate: 0.0, max_copies: 10, nodes: 12, copies, ..FIGURE_4 };
        let solution = problem.solve().unwrap();
        let sum_of_powers = |power| (1..=copies).map(|left| (left as f64).powi(power)).sum();
        assert_close(solution.mean, sum_of_powers(-1), 1e-12);
        assert_close(solution.standard_deviation.powi(2), sum_of_powers(-2), 1e-11);
        for within in [1e-3_f64, 0.1, 2.0, 50.0] {
            let want = (-(-within).exp_m1()).powi(copies as i32);
            assert_close(problem.loss_probability(within).unwrap() / want, 1.0, 1e-5);
        }
    }
}

#[test]
fn a_rare_loss_has_an_exponential_time() {
    let solution = STIFF.solve().unwrap();
    for (power, factorial) in (1..).zip([1.0, 2.0, 6.0, 24.0]) {
        assert_close(
            solution.moments[power - 1],
            factorial * solution.mean.powi(power as i32),
            1e-9,
        );
    }
    assert_close(STIFF.loss_probability(1e12).unwrap() * solution.mean, 1e12, 1e-4);
}

#[test]
fn a_cluster_too_large_to_run_out_behaves_like_one_that_hardly_does() {
    let of_size =
        |nodes: usize| Problem { join_rate: nodes as f64 * STIFF.failure_rate, nodes, ..STIFF };
    let (level_by_level, at_once) = (of_size(300), of_size(100_000_000));
    assert_close(at_once.solve().unwrap().mean, level_by_level.solve().unwrap().mean, 1e-10);
}

fn random(rng: &mut Rng) -> Problem {
    let (max_copies, nodes) = (rng.usize(1..=4), rng.usize(1..=6));
    Problem {
        failure_rate: between(rng, 0.5, 2.0),
        join_rate: between(rng, 0.0, 5.0),
        copy_rate: between(rng, 0.0, 3.0),
        max_copies,
        nodes,
        copies: rng.usize(1..=nodes.min(max_copies)),
    }
}

/// The rate of each move from a state, and the nodes and copies that it leads to.
fn moves(problem: &Problem, nodes: usize, copies: usize) -> [(f64, usize, usize); 4] {
    let may_copy = f64::from(copies < nodes.min(problem.max_copies));
    [
        (problem.join_rate, nodes + 1, copies),
        (may_copy * copies as f64 * problem.copy_rate, nodes, copies + 1),
        ((nodes - copies) as f64 * problem.failure_rate, nodes - 1, copies),
        (copies as f64 * problem.failure_rate, nodes - 1, copies - 1),
    ]
}

#[test]
fn the_mean_matches_plain_iteration() {
    for_seeds(15, |rng| {
        let problem = random(rng);
        let mut means = [[0.0; 6]; 52];
        for nodes in (0..1000).flat_map(|_| 1..=50) {
            for copies in 1..=problem.max_copies.min(nodes) {
                let moves = moves(&problem, nodes, copies);
                let onward: f64 =
                    moves.iter().map(|&(rate, to, kept)| rate * means[to][kept]).sum();
                means[nodes][copies] =
                    (1.0 + onward) / moves.iter().map(|each| each.0).sum::<f64>();
            }
        }
        assert_close(problem.solve().unwrap().mean, means[problem.nodes][problem.copies], 1e-9);
    });
}

fn simulate(rng: &mut Rng, problem: &Problem) -> f64 {
    let (mut time, mut nodes, mut copies) = (0.0, problem.nodes, problem.copies);
    while copies > 0 {
        let wait = |(rate, to, kept): (f64, _, _)| (-(1.0 - rng.f64()).ln() / rate, to, kept);
        let races = moves(problem, nodes, copies).into_iter().filter(|each| each.0 > 0.0).map(wait);
        let first = races.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a holder can always fail");
        (time, nodes, copies) = (time + first.0, first.1, first.2);
    }
    time
}

#[test]
fn moments_and_the_chance_of_loss_match_simulation() {
    for_seeds(8, |rng| {
        let problem = random(rng);
        let solution = problem.solve().unwrap();
        let times: Vec<f64> = (0..20_000).map(|_| simulate(rng, &problem)).collect();
        let sampled =
            |of: &dyn Fn(f64) -> f64| times.iter().map(|&time| of(time)).collect::<Vec<_>>();
        for (power, moment) in (1..).zip(&solution.moments[..3]) {
            assert_sampled(&sampled(&|time| time.powi(power)), *moment);
        }
        for within in [0.3 * solution.mean, 2.0 * solution.mean] {
            let chance = problem.loss_probability(within).unwrap();
            assert_sampled(&sampled(&|time| f64::from(time <= within)), chance);
        }
    });
}

#[test]
fn the_fewest_copies_are_the_first_that_meet_the_target() {
    let problem = Problem { join_rate: 30.0, nodes: 30, copies: 3, ..FIGURE_4 };
    for copies in 1..=9 {
        let limited = problem.with_max_copies(copies);
        let probability = 1.001 * limited.loss_probability(5.0).unwrap();
        let mean = Target::Mean(0.999 * limited.solve().unwrap().mean);
        for target in [mean, Target::Loss { within: 5.0, probability: probability.min(1.0) }] {
            assert_eq!(problem.fewest_copies(target), Ok(Fewest::Copies(copies)));
        }
    }
}

#[test]
fn a_chance_of_loss_that_starts_at_certainty_does_not_end_the_search() {
    let problem = Problem { join_rate: 40.0, nodes: 40, copy_rate: 500.0, ..FIGURE_4 };
    assert_close(problem.with_max_copies(2).loss_probability(1e6).unwrap(), 1.0, 1e-9);
    let target = Target::Loss { within: 1e6, probability: 0.1 };
    assert_eq!(problem.fewest_copies(target), Ok(Fewest::Copies(4)));
}

#[test]
fn no_number_of_copies_outlasts_the_nodes() {
    let Ok(Fewest::Unreachable { best }) = FIGURE_4.fewest_copies(Target::Mean(10.0)) else {
        panic!("the nodes run out too soon");
    };
    assert_close(best, 9.276520290941892, 1e-7);
}
