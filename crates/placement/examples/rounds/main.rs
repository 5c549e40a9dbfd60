//! Runs the real rounds on a virtual clock, in clusters of up to a thousand nodes.
//!
//! `cargo run --release -p isobar-placement --example rounds`
//!
//! Every node reads one group, and each copy starts whole on its home. A message takes a full round
//! to arrive. A row is one group in a message, or one node in a list that the message carries.
//! Messages, rows and times are per round. While demand drifts, one reader changes in every round.

mod cluster;
mod scenario;

use std::error::Error;

use crate::{cluster::Cluster, scenario::Scenario};

const STEADY_ROUNDS: usize = 16;

/// Enough for the longest list of demand to be sent twice.
const DRIFTING_ROUNDS: usize = 64;

fn main() -> Result<(), Box<dyn Error>> {
    println!(
        "| Nodes | Copies | Rounds to converge | Above optimum | Once committed | Messages \
         | Rows, converging | Rows, steady | Rows, drifting | µs, mean node | µs, busiest |"
    );
    println!("{}|", "|--:".repeat(11));
    for nodes in [4, 8, 32, 100, 316, 1000] {
        for copies in [1, 3] {
            measure(nodes, copies)?;
        }
    }
    Ok(())
}

fn measure(nodes: usize, copies: usize) -> Result<(), Box<dyn Error>> {
    let mut cluster = Cluster::new(Scenario::draw(nodes, copies)?);
    let converging = cluster.run_until(Cluster::is_converged)?;
    let excess = cluster.scenario.excess_cost(&cluster.shares)?;
    cluster.run_until(Cluster::is_at_rest)?;
    let committed_excess = cluster.scenario.excess_cost(&cluster.scenario.committed_shares())?;
    // Until everyone is known to have the last plan, it is still being sent.
    cluster.run(STEADY_ROUNDS, |_| {});
    let steady = cluster.run(STEADY_ROUNDS, |_| {});
    let drifting = cluster.run(DRIFTING_ROUNDS, Scenario::change_one_reader);

    let micros: Vec<f64> =
        steady.time.values().map(|time| 1e6 * time.as_secs_f64() / steady.rounds as f64).collect();
    println!(
        "| {nodes} | {copies} | {} | {:.4}% | {:.4}% | {} | {} | {} | {} | {:.0} | {:.0} |",
        converging.rounds,
        100.0 * excess,
        100.0 * committed_excess,
        steady.messages / steady.rounds,
        converging.rows / converging.rounds,
        steady.rows / steady.rounds,
        drifting.rows / drifting.rounds,
        micros.iter().sum::<f64>() / nodes as f64,
        micros.iter().copied().fold(0.0, f64::max),
    );
    Ok(())
}
