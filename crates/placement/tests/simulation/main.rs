//! Rounds, the rebalancer, the queue of moves and the real catalog together, on a virtual clock and a bad network.
//!
//! `ISOBAR_SEED=17` replays one seed and prints what happens. `ISOBAR_SEEDS=50000` tries more.
//! Both apply to small and large clusters alike, so name the test that you mean.
#![cfg(test)]

mod catalog;
mod cluster;
mod leader;
mod network;
mod node;
mod scenario;

use std::{num::NonZero, ops::RangeInclusive, panic::catch_unwind, thread};

use crate::cluster::Cluster;

const SMALL: RangeInclusive<u32> = 3..=5;

/// Rounds go through a relay, and back to broadcast when enough nodes die.
const LARGE: RangeInclusive<u32> = 9..=12;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a seed is a number"))
}

#[test]
fn no_move_costs_a_required_copy_and_everything_comes_to_rest() {
    check(SMALL, 1000);
}

#[test]
fn the_same_holds_where_rounds_are_relayed() {
    check(LARGE, 50);
}

fn check(nodes: RangeInclusive<u32>, usual_seeds: u64) {
    if let Some(seed) = setting("ISOBAR_SEED") {
        Cluster::run(seed, nodes, true);
        return;
    }
    let seeds = setting("ISOBAR_SEEDS").unwrap_or(usual_seeds);
    let workers = thread::available_parallelism().map_or(1, NonZero::get);
    let work = |first: usize| {
        let run =
            |seed| catch_unwind(|| Cluster::run(seed, nodes.clone(), false)).map_err(|_| seed);
        (first as u64..seeds).step_by(workers).map(run).collect::<Vec<_>>()
    };
    let outcomes: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..workers).map(|first| scope.spawn(move || work(first))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let failed: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    assert!(
        failed.is_empty(),
        "seeds {failed:?} failed: replay one with ISOBAR_SEED={}",
        failed[0]
    );

    // A cluster in which nothing happens would pass every check.
    for event in ["replan", "resplit", "move", "release", "death"] {
        let count = outcomes.iter().flatten().filter(|events| events.contains(&event)).count();
        println!("{count} of {seeds} seeds had a {event}");
        assert!(count as u64 >= seeds / 10, "too few seeds had a {event}");
    }
}

#[test]
fn a_seed_gives_the_same_events_every_time() {
    for seed in 0..5 {
        assert_eq!(Cluster::run(seed, SMALL, false), Cluster::run(seed, SMALL, false));
    }
}
