//! `space` against a search over a grid and simulation, and at its edges.

use isobar_model::space::{File, Growth, Problem, Solution};
use itertools::Itertools;

use crate::problems::between;
use crate::support::{assert_close, assert_sampled, for_seeds};

/// Each file is a mean and a variance, over one transaction.
fn solve(total: f64, files: &[(f64, f64)]) -> Solution {
    let files = files.iter().map(|&(mean, variance)| File::Direct(Growth { mean, variance }));
    Problem { total, transactions: 1.0, files: files.collect() }.solve().expect("it is valid")
}

fn chance(files: &[(f64, f64)], space: &[f64]) -> f64 {
    let one = |(&(mean, variance), space): (&(f64, f64), &f64)| {
        libm::erfc((mean - space) / (2.0 * variance).sqrt()) / 2.0
    };
    files.iter().zip(space).map(one).product()
}

#[test]
fn no_point_on_a_grid_beats_the_exact_rule() {
    for_seeds(40, |rng| {
        let files =
            [(); 3].map(|()| (between(rng, 0.0, 100.0), 10_f64.powf(between(rng, 0.0, 3.5))));
        let total = between(rng, 0.3, 1.5) * files.iter().map(|file| file.0).sum::<f64>();
        let Solution { exact, reliable, proportional, .. } = solve(total, &files);
        for allotment in [&exact, &reliable, &proportional] {
            assert_close(allotment.space.iter().sum(), total, 1e-12);
            assert!(allotment.space.iter().all(|&space| space >= 0.0));
            assert_close(allotment.probability, chance(&files, &allotment.space), 1e-10);
        }
        let grid = (0..=100).cartesian_product(0..=100).map(|(a, b)| [a, b, 100 - a - b]);
        let best = (grid.filter(|parts| parts[2] >= 0))
            .map(|parts| chance(&files, &parts.map(|part| total * f64::from(part) / 100.0)))
            .fold(reliable.probability, f64::max);
        assert!(exact.probability >= best * (1.0 - 1e-9));
    });
}

#[test]
fn edge_cases_use_the_whole_total_and_never_go_negative() {
    let check = |total, files: &[(f64, f64)], space: [f64; 2], probability| {
        let solution = solve(total, files);
        for allotment in [solution.reliable, solution.exact] {
            allotment
                .space
                .iter()
                .zip(space)
                .for_each(|(&got, want)| assert_close(got, want, 1e-9));
            assert_close(allotment.probability, probability, 1e-9);
        }
    };
    check(60.0, &[(10.0, 0.0), (20.0, 0.0)], [20.0, 40.0], 1.0);
    check(15.0, &[(10.0, 0.0), (20.0, 0.0)], [5.0, 10.0], 0.0);
    check(30.0, &[(10.0, 0.0), (20.0, 4.0)], [10.0, 20.0], 0.5);
    check(5.0, &[(10.0, 0.0), (20.0, 4.0)], [5.0, 0.0], 0.0);
    check(50.0, &[(1e6, 1.0), (1.0, 100.0)], [50.0, 0.0], 0.0);
    check(3e12, &[(0.0, 1.0), (0.0, 4.0)], [1e12, 2e12], 1.0);
    check(8.0, &[(0.0, 0.0), (0.0, 0.0)], [4.0, 4.0], 1.0);
}

#[test]
fn a_derived_file_grows_as_simulated() {
    let uniform = Growth { mean: 0.5, variance: 1.0 / 12.0 };
    let files = vec![
        File::Records { write_probability: 0.8, record: uniform },
        File::Derived { source: 0, write_probability: 0.6, ratio: uniform },
    ];
    let growth = Problem { total: 1.0, transactions: 1.0, files }.solve().unwrap().growth[1];
    for_seeds(1, |rng| {
        let mut sometimes = |chance| if rng.f64() < chance { rng.f64() } else { 0.0 };
        let added: Vec<f64> = (0..100_000).map(|_| sometimes(0.8) * sometimes(0.6)).collect();
        assert_sampled(&added, growth.mean);
        let squares: Vec<f64> = added.iter().map(|added| (added - growth.mean).powi(2)).collect();
        assert_sampled(&squares, growth.variance);
    });
}
