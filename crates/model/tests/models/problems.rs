//! Random problems, for the tests and the benchmarks.

use fastrand::Rng;
use isobar_model::{assignment, copies, shares};

pub(crate) fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

pub(crate) fn row(rng: &mut Rng, length: usize, low: f64, high: f64) -> Vec<f64> {
    (0..length).map(|_| between(rng, low, high)).collect()
}

fn links(rng: &mut Rng, nodes: usize) -> Vec<Vec<f64>> {
    let from = |node| {
        let mut costs = row(rng, nodes, 0.3, 2.0);
        costs[node] = 0.0;
        costs
    };
    (0..nodes).map(from).collect()
}

/// Uneven nodes and skewed demand, which together use `utilisation` of the service rates.
pub(crate) fn shares(
    rng: &mut Rng,
    nodes: usize,
    files: usize,
    utilisation: f64,
) -> shares::Problem {
    let service_rates = row(rng, nodes, 1.0, 40.0);
    let mut demand = |_| {
        let popularity = rng.f64().powi(2);
        (0..nodes).map(|_| popularity * rng.f64().powi(3)).collect()
    };
    let demands: Vec<Vec<f64>> = (0..files).map(&mut demand).collect();
    let scale =
        utilisation * service_rates.iter().sum::<f64>() / demands.iter().flatten().sum::<f64>();
    let file = |rates: &Vec<f64>| shares::File {
        rates: rates.iter().map(|rate| rate * scale).collect(),
        ..Default::default()
    };
    shares::Problem {
        link_cost: links(rng, nodes),
        service_rates,
        delay_weight: between(rng, 0.3, 3.0),
        files: demands.iter().map(file).collect(),
        ..Default::default()
    }
}

/// A cost that no placement can beat, by weak duality from the delay prices at `loads`. It
/// holds whatever the loads are, and is the optimum when they are optimal. For M/M/1 reads only.
pub(crate) fn shares_bound(problem: &shares::Problem, loads: &[f64]) -> f64 {
    let weight = problem.delay_weight;
    let nodes = || problem.service_rates.iter().zip(loads);
    let prices: Vec<f64> =
        nodes().map(|(rate, load)| weight * rate / (rate - load).powi(2)).collect();
    let at_cheapest_node = |file: &shares::File| {
        let readers = || file.rates.iter().zip(&problem.link_cost);
        let paid =
            |node: usize| readers().map(|(rate, links)| rate * (links[node] + prices[node])).sum();
        (0..loads.len()).map(paid).fold(f64::INFINITY, f64::min)
    };
    let overpaid: f64 = nodes().map(|(rate, load)| weight * (load / (rate - load)).powi(2)).sum();
    (problem.files.iter().map(at_cheapest_node).sum::<f64>() - overpaid) / loads.iter().sum::<f64>()
}

/// Uneven nodes that fail, under constant rates.
pub(crate) fn copies(rng: &mut Rng, nodes: usize, steps: usize) -> copies::Problem {
    copies::Problem {
        request_rates: vec![row(rng, nodes, 0.05, 0.95)],
        storage_cost: row(rng, nodes, 0.05, 0.7),
        link_cost: links(rng, nodes),
        update_ratio: row(rng, nodes, 0.0, 0.3),
        steps: Some(steps),
        failure: Some(row(rng, nodes, 0.001, 0.1)),
        recovery: Some(row(rng, nodes, 0.1, 0.6)),
        restore_cost: Some(row(rng, nodes, 5.0, 50.0)),
        ..Default::default()
    }
}

/// Files of one to three copies, on nodes whose capacities together are `room` times their need.
pub(crate) fn assignment(
    rng: &mut Rng,
    nodes: usize,
    files: usize,
    room: f64,
) -> assignment::Problem {
    let file = |_| assignment::File {
        size: f64::from(rng.u32(20..100)),
        transaction_size: [1.0, 5.0][rng.usize(..2)],
        update_ratio: between(rng, 0.0, 0.5),
        copies: rng.usize(1..nodes.min(4)),
        rates: row(rng, nodes, 0.0, 3.0),
        max_wait: None,
    };
    let files: Vec<_> = (0..files).map(file).collect();
    let need: f64 = files.iter().map(|file| file.size * file.copies as f64).sum();
    assignment::Problem {
        capacity: Some(vec![(room * need / nodes as f64).ceil(); nodes]),
        storage_cost: row(rng, nodes, 0.01, 0.1),
        link_cost: links(rng, nodes),
        files,
        ..Default::default()
    }
}

/// Adds lines of `line_rate`, and waiting limits of a few times the mean service time.
pub(crate) fn limit_waits(rng: &mut Rng, problem: &mut assignment::Problem, line_rate: f64) {
    problem.line_rate = Some(line_rate);
    for file in &mut problem.files {
        file.max_wait = Some(row(rng, file.rates.len(), 0.8 / line_rate, 5.0 / line_rate));
    }
}
