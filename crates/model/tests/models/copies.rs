//! `copies` against the thesis's tables, plain enumeration and simulation.

use fastrand::Rng;
use isobar_model::copies::{Method, Problem, State};

use crate::enumeration::{Key, Plain};
use crate::problems::{self, between, row};
use crate::support::{assert_close, assert_sampled, for_seeds};

/// The thesis's networks have unit links, and the same prices at every node.
fn network(rates: &[f64], storage_cost: f64, update_ratio: f64, steps: usize) -> Problem {
    let nodes = rates.len();
    let links = |from| (0..nodes).map(|to| f64::from(from != to)).collect();
    Problem {
        request_rates: vec![rates.to_vec()],
        storage_cost: vec![storage_cost; nodes],
        link_cost: (0..nodes).map(links).collect(),
        update_ratio: vec![update_ratio; nodes],
        steps: Some(steps),
        ..Problem::default()
    }
}

fn failing(problem: Problem, failure: f64, restore_cost: &[f64]) -> Problem {
    Problem {
        failure: Some(vec![failure; restore_cost.len()]),
        recovery: Some(vec![0.1; restore_cost.len()]),
        restore_cost: Some(restore_cost.to_vec()),
        ..problem
    }
}

fn find(states: &[State], key: Key) -> State {
    *states.iter().find(|state| (state.holders, state.down) == key).expect("the state is listed")
}

/// Each entry of `table` is a state, its cost to go and its target.
#[track_caller]
fn check(problem: Problem, table: &str) {
    let mask = |digits: &str, digit| digits.match_indices(digit).map(|(node, _)| 1 << node).sum();
    let states = problem.solve().expect("the thesis solved it").states;
    assert_eq!(states.len(), table.split(", ").count());
    for entry in table.split(", ") {
        let [digits, cost, target] = entry.split(' ').collect::<Vec<_>>()[..] else { panic!() };
        let state = find(&states, (mask(digits, '1'), mask(digits, '2')));
        assert_eq!(format!("{:.6}", state.cost), cost, "{entry}");
        assert_eq!(state.target.unwrap_or(0), mask(target, '1'), "{entry}");
    }
}

#[test]
fn tables_v2_and_v3_come_out() {
    let three_nodes = |storage, updates| network(&[0.8, 0.6, 0.4], storage, updates, 8);
    check(
        three_nodes(0.0, 0.25),
        "001 8.037171 111, 010 7.710399 111, 011 7.237498 111, 100 7.572573 111, \
         101 7.099672 111, 110 6.772900 111, 111 6.300000 111",
    );
    check(
        three_nodes(0.25, 0.25),
        "001 11.925669 110, 010 11.674999 110, 011 11.524999 110, 100 11.433279 110, \
         101 11.283279 110, 110 11.050000 110, 111 10.900000 110",
    );
    check(
        three_nodes(0.5, 0.25),
        "001 14.274998 100, 010 14.012499 100, 011 14.224998 100, 100 13.750000 100, \
         101 13.850000 100, 110 13.650000 100, 111 13.750000 100",
    );
    check(
        three_nodes(1.0, 0.5),
        "001 20.049998 100, 010 19.774999 100, 011 20.674995 010, 100 19.500000 100, \
         101 20.100000 100, 110 19.900000 100, 111 20.500000 100",
    );
}

#[test]
fn tables_v4_to_v6_come_out() {
    let three_nodes = network(&[0.8, 0.6, 0.4], 0.25, 0.25, 6);
    let two_nodes = |failure| failing(network(&[0.5, 0.4], 0.5, 0.25, 5), failure, &[50.0, 51.0]);
    check(
        failing(three_nodes, 0.001, &[1000.0, 1001.0, 1002.0]),
        "000 1008.533146 -, 001 9.433135 111, 002 1006.634283 -, 010 9.008358 111, \
         011 8.856514 111, 012 6.344935 112, 020 1006.688871 -, 021 6.280740 121, \
         022 1004.564724 -, 100 8.998629 111, 101 8.689540 111, 102 6.531608 112, \
         110 8.135884 110, 111 7.985884 110, 112 5.446681 112, 120 6.672575 121, \
         121 5.373416 121, 122 4.814724 122, 200 1007.675709 -, 201 6.418614 211, \
         202 1005.565485 -, 210 6.630640 211, 211 5.288320 211, 212 4.815485 212, \
         220 1006.570782 -, 221 4.820782 221, 222 719.851185 -",
    );
    check(
        two_nodes(0.01),
        "00 55.004053 -, 01 5.908048 11, 02 52.836590 -, 10 5.785912 11, \
         11 5.561686 11, 12 3.336590 12, 20 53.881401 -, 21 3.381401 21, \
         22 24.299264 -",
    );
    check(
        two_nodes(0.001),
        "00 54.041756 -, 01 5.257465 10, 02 52.464214 -, 10 5.041556 10, \
         11 5.141556 10, 12 2.964214 12, 20 53.522452 -, 21 3.022452 21, \
         22 24.255270 -",
    );
}

fn add_limits(rng: &mut Rng, problem: &mut Problem) {
    let nodes = problem.link_cost.len();
    if rng.bool() {
        let fewest = rng.usize(1..=nodes);
        (problem.min_copies, problem.max_copies) = (Some(fewest), Some(rng.usize(fewest..=nodes)));
    }
}

/// Any mix of failures, limits, and changing rates that may be certain or impossible.
fn varied(rng: &mut Rng) -> Problem {
    let (nodes, steps) = (rng.usize(1..=4), rng.usize(2..=4));
    let mut problem = problems::copies(rng, nodes, steps);
    problem.request_rates = (0..steps).map(|_| row(rng, nodes, -0.1, 1.1)).collect();
    problem.request_rates.iter_mut().flatten().for_each(|rate| *rate = rate.clamp(0.0, 1.0));
    problem.failure = problem.failure.filter(|_| rng.bool());
    add_limits(rng, &mut problem);
    if problem.min_copies < Some(nodes) && nodes > 1 && rng.bool() {
        problem.never_together = vec![vec![0, nodes - 1]];
    }
    problem
}

#[test]
fn costs_and_targets_match_plain_enumeration() {
    for_seeds(300, |rng| {
        let problem = varied(rng);
        let plain = Plain(&problem);
        let (values, next) = (plain.values(0), plain.values(1));
        for state in problem.solve().unwrap().states {
            let key = (state.holders, state.down);
            assert_close(state.cost, values[plain.index(key)], 1e-11);
            assert_close(state.cost, plain.cost(plain.rates(0), &next, key, state.target), 1e-11);
            assert!(state.target.is_none_or(|target| plain.allows(target)));
        }
    });
}

/// Plays one step of the process, and returns its cost.
fn play(rng: &mut Rng, plain: &Plain, state: &mut Key, target: Option<u64>) -> f64 {
    let (rates, (holders, down)) = (plain.rates(0), *state);
    let mut draw = |chance: &dyn Fn(usize) -> f64| -> u64 {
        (0..rates.len()).map(|node| u64::from(rng.f64() < chance(node)) << node).sum()
    };
    let reached = target.unwrap_or(holders) & (holders | draw(&|node| rates[node]));
    let (outcome, cost) = match holders {
        0 => plain.restore(down),
        _ => (if plain.allows(reached) { reached } else { holders }, plain.running(rates, *state)),
    };
    let flips = draw(&|node| plain.flip_chance(down, node));
    *state = (outcome & !flips, down ^ flips);
    cost + plain.updates(rates, (holders, down), *state)
}

#[test]
fn the_steady_policy_costs_its_gain_in_simulation() {
    for_seeds(6, |rng| {
        let mut problem = Problem { steps: None, ..problems::copies(rng, 3, 0) };
        add_limits(rng, &mut problem);
        let solution = problem.solve().unwrap();
        assert_eq!(solution.unsettled, None);
        let mut state = (solution.best.holders, 0);
        let mut step = || {
            let target = find(&solution.states, state).target;
            play(rng, &Plain(&problem), &mut state, target)
        };
        let batches: Vec<f64> =
            (0..100).map(|_| (0..2000).map(|_| step() / 2000.0).sum()).collect();
        assert_sampled(&batches, solution.best.cost);
    });
}

#[test]
fn the_best_and_the_fixed_policy_cost_what_they_claim_in_simulation() {
    const STEPS: usize = 6;
    for_seeds(6, |rng| {
        let problem = problems::copies(rng, 3, STEPS);
        let plain = Plain(&problem);
        let over = |steps| Problem { steps: Some(steps), ..problem.clone() }.solve().unwrap();
        let policies: Vec<_> = (2..=STEPS).rev().map(over).collect();
        let mut simulate = |start: u64, aim: &dyn Fn(Key) -> Option<u64>| -> Vec<f64> {
            let episode = |_| {
                let (mut state, mut cost) = ((start, 0), 0.0);
                for policy in &policies {
                    let target = aim(state).or(find(&policy.states, state).target);
                    cost += play(rng, &plain, &mut state, target);
                }
                cost + plain.running(plain.rates(0), state)
            };
            (0..20_000).map(episode).collect()
        };
        let (best, fixed) = (policies[0].best, problem.best_fixed(&policies[0]).unwrap());
        assert_sampled(&simulate(best.holders, &|_| None), best.cost);
        let aim = |(_, down): Key| Some(fixed.holders & !down).filter(|&working| working != 0);
        assert_sampled(&simulate(fixed.holders, &aim), fixed.cost);
        assert!(best.cost <= fixed.cost);
    });
}

#[test]
fn without_failures_the_fixed_placement_is_the_best_that_stays_put() {
    for_seeds(100, |rng| {
        let problem = Problem { failure: None, ..varied(rng) };
        let (plain, steps) = (Plain(&problem), problem.request_rates.len());
        let staying = |holders: u64| {
            let state = (holders, 0);
            (0..steps).map(|step| plain.running(plain.rates(step), state)).sum::<f64>()
                + (1..steps)
                    .map(|step| plain.updates(plain.rates(step - 1), state, state))
                    .sum::<f64>()
        };
        let allowed = (1..1 << problem.link_cost.len()).filter(|&holders| plain.allows(holders));
        let want = allowed.map(staying).fold(f64::INFINITY, f64::min);
        let solution = problem.solve().unwrap();
        assert_close(problem.best_fixed(&solution).unwrap().cost, want, 1e-12);
        assert!(solution.best.cost <= want + 1e-12);
    });
}

#[test]
fn the_shortcut_gives_what_one_more_step_adds_to_a_long_horizon() {
    for_seeds(30, |rng| {
        let mut problem = Problem { failure: None, ..problems::copies(rng, 4, 0) };
        add_limits(rng, &mut problem);
        let cost =
            |steps, method| Problem { steps, method, ..problem.clone() }.solve().unwrap().best.cost;
        let added = cost(Some(2001), None) - cost(Some(2000), None);
        assert_close(cost(None, Some(Method::Shortcut)), added, 1e-9);
    });
}

#[test]
fn merged_states_cost_the_same_as_single_ones() {
    for_seeds(100, |rng| {
        let nodes = rng.usize(1..=4);
        let rates = vec![between(rng, 0.1, 0.9); nodes];
        let mut problem = network(&rates, between(rng, 0.0, 0.8), between(rng, 0.0, 0.3), 4);
        if rng.bool() {
            problem = failing(problem, between(rng, 0.01, 0.2), &vec![20.0; nodes]);
        }
        problem.steps = problem.steps.filter(|_| rng.bool());
        add_limits(rng, &mut problem);
        let single = problem.solve().unwrap();
        let merged = Problem { method: Some(Method::Merged), ..problem.clone() }.solve().unwrap();
        assert_close(merged.best.cost, single.best.cost, 1e-8);
        for state in merged.states {
            let key = (state.holders, state.down);
            assert_close(1.0 + state.cost.abs(), 1.0 + find(&single.states, key).cost.abs(), 1e-6);
            if problem.steps.is_some() {
                let plain = Plain(&problem);
                assert_close(
                    state.cost,
                    plain.cost(&rates, &plain.values(1), key, state.target),
                    1e-11,
                );
            }
        }
    });
}

#[test]
fn many_identical_nodes_are_merged_unasked() {
    let problem = failing(network(&[0.5; 64], 0.1, 0.01, 3), 0.01, &[100.0; 64]);
    let solution = problem.solve().unwrap();
    assert_eq!((solution.method, solution.states.len()), (Method::Merged, 65 * 66 / 2));
}

#[test]
fn a_cost_per_step_that_depends_on_the_start_is_reported_as_bounds() {
    // The second node stores for nothing, but never asks for the file, so it cannot gain a copy.
    let mut problem = Problem { steps: None, ..network(&[0.5, 0.0], 0.0, 0.0, 0) };
    problem.storage_cost[0] = 2.0;
    let solution = problem.solve().unwrap();
    let [least, most] = solution.unsettled.unwrap();
    assert_eq!((solution.best.holders, solution.best.cost), (0b10, 0.5));
    assert_close(least, 0.5, 1e-6);
    assert_close(most, 2.0, 1e-6);
}
