//! The running system's form of the program: each file chooses among a few placements that have
//! been priced already.
//!
//! It keeps the capacities of equation 3. The caller's prices replace equation 16, and there are no
//! waiting limits.

use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection, SolveOptions, Variable};

/// The dearest difference between two placements of a file is scaled to this, well clear of the
/// solver's tolerances.
const LARGEST_COST: f64 = 1e6;

/// Describes one way to place a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    /// In any unit that all the files share.
    pub cost: f64,
    /// The room that it takes at each node.
    pub sizes: Vec<f64>,
}

/// Picks one placement for each file, at the least total cost that fits each node's `capacity`.
///
/// Each file's first placement is the fallback, and together they are taken to fit: a capacity
/// that they exceed is raised to hold them. So there is always an answer, and it is never dearer
/// than they are, however short `time_limit` is.
pub fn pick(files: &[Vec<Placement>], capacity: &[f64], time_limit: Duration) -> Vec<usize> {
    let fallback = vec![0; files.len()];
    let total = |picks: &[usize], of: &dyn Fn(&Placement) -> f64| -> f64 {
        files.iter().zip(picks).map(|(placements, &pick)| of(&placements[pick])).sum()
    };
    let taken = |picks: &[usize], node: usize| total(picks, &|placement| placement.sizes[node]);
    let capacity: Vec<f64> = (0..capacity.len())
        .map(|node| capacity[node].max(taken(&fallback, node)).max(1.0))
        .collect();
    let is_better = |picks: &Vec<usize>| {
        (0..capacity.len()).all(|node| taken(picks, node) <= capacity[node] * (1.0 + 1e-9))
            && total(picks, &|placement| placement.cost)
                < total(&fallback, &|placement| placement.cost)
    };
    solve(files, &capacity, time_limit).filter(is_better).unwrap_or_else(|| fallback.clone())
}

fn solve(files: &[Vec<Placement>], capacity: &[f64], time_limit: Duration) -> Option<Vec<usize>> {
    let extra =
        |placements: &[Placement], placement: &Placement| placement.cost - placements[0].cost;
    let extras = files.iter().flat_map(|placements| {
        placements.iter().map(|placement| extra(placements, placement).abs())
    });
    let scale = LARGEST_COST / extras.reduce(f64::max).filter(|&largest| largest > 0.0)?;

    let mut solver = microlp::Problem::new(OptimizationDirection::Minimize);
    let mut variables: Vec<Vec<Variable>> = Vec::new();
    for placements in files {
        let row: Vec<_> = placements
            .iter()
            .map(|placement| solver.add_binary_var(scale * extra(placements, placement)))
            .collect();
        solver.add_constraint(row.iter().map(|&variable| (variable, 1.0)), ComparisonOp::Eq, 1.0);
        variables.push(row);
    }
    for (node, capacity) in capacity.iter().enumerate() {
        let all = variables.iter().flatten().zip(files.iter().flatten());
        let terms: Vec<_> = all
            .map(|(&variable, placement)| (variable, placement.sizes[node] / capacity))
            .filter(|term| term.1 > 0.0)
            .collect();
        if terms.iter().map(|term| term.1).sum::<f64>() > 1.0 {
            solver.add_constraint(terms, ComparisonOp::Le, 1.0);
        }
    }

    let mut options = SolveOptions::default();
    options.time_limit = Some(time_limit);
    let firsts = variables
        .iter()
        .flat_map(|row| row.iter().map(|&variable| (variable, f64::from(variable == row[0]))));
    options.warm_start = Some(firsts.collect());
    let outcome = solver.solve_with(options).ok()?;
    let solution = outcome.solution()?;
    variables
        .iter()
        .map(|row| row.iter().position(|&variable| solution.var_value(variable) > 0.5))
        .collect()
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn the_picks_match_a_brute_force_and_fit_even_with_no_time() {
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut placement = || Placement {
                cost: random.f64(),
                sizes: (0..3).map(|_| f64::from(random.u8(0..4))).collect(),
            };
            let files: Vec<Vec<Placement>> =
                (0..5).map(|_| (0..3).map(|_| placement()).collect()).collect();
            let taken = |picks: &[usize], node: usize| {
                (0..5).map(|file| files[file][picks[file]].sizes[node]).sum::<f64>()
            };
            let fits = |picks: &Vec<usize>| {
                (0..3).all(|node| taken(picks, node) <= taken(&[0; 5], node).max(6.0))
            };
            let cost =
                |picks: &Vec<usize>| (0..5).map(|file| files[file][picks[file]].cost).sum::<f64>();
            let all = (0..5).map(|_| 0..3).multi_cartesian_product();
            let best = all.filter(fits).map(|picks| cost(&picks)).fold(f64::INFINITY, f64::min);

            let picks = pick(&files, &[6.0; 3], Duration::from_secs(60));
            assert!(fits(&picks) && cost(&picks) <= best + 1e-5, "seed {seed}");
            assert!(fits(&pick(&files, &[6.0; 3], Duration::ZERO)), "seed {seed}");
        }
    }
}
