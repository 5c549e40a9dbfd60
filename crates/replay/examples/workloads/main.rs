//! Compares Isobar with the simple policies on generated workloads.
//!
//!     cargo run --release -p isobar-replay --example workloads

mod compare;
mod generate;

use std::error::Error;

use clap::{Parser, ValueEnum};
use compare::{costs, ratio_to_best};
use generate::Workload;
use isobar_text::Table;

const OPTIONS: [&str; 4] = [
    "--pin america --min-copies 1 --delay-price 0",
    "--pin america --min-copies 1 --delay-price 0 --storage-price 0.5",
    "--min-copies 1 --delay-price 0 --storage-price 0.5",
    "--pin america --min-copies 1",
];

#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = 40_000)]
    rows: usize,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print this workload's trace instead
    #[arg(long)]
    print: Option<Workload>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let Args { rows, seed, print } = Args::parse();
    if let Some(workload) = print {
        print!("{}", workload.trace(rows, seed));
        return Ok(());
    }
    for options in OPTIONS {
        let mut table = Table::new([
            "Workload",
            "Isobar",
            "One site",
            "Everywhere",
            "For ever",
            "Break-even",
            "Over the best",
        ]);
        let mut row = |name: &str, costs: &[f64]| {
            let excess = format!("{:+.1}%", 100.0 * (ratio_to_best(costs) - 1.0));
            table.row(name, costs.iter().map(|cost| format!("{cost:.4}")).chain([excess]));
        };
        let mut totals = [0.0; 5];
        for workload in Workload::value_variants() {
            let costs = costs(&workload.trace(rows, seed), options)?;
            row(&format!("{workload:?}"), &costs);
            totals.iter_mut().zip(costs).for_each(|(total, cost)| *total += cost);
        }
        row("All", &totals);
        println!("{options}\n{table}\n");
    }
    Ok(())
}
