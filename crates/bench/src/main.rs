//! Benchmarks on real clusters. `docs/performance.md` has their methods and figures.

mod agreement;
mod crowd;
mod garage;
mod growth;
mod isobar;
mod load;
mod paths;
mod process;
mod s3;
mod versus;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::paths::Paths;

#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    benchmark: Benchmark,
    /// The program to measure [default: the one beside this program]
    #[arg(long, global = true, value_name = "BINARY")]
    isobar: Option<PathBuf>,
    /// The folder for the clusters' data. It should be on a real disk
    #[arg(long, global = true, value_name = "FOLDER", default_value = "target")]
    scratch: PathBuf,
}

#[derive(Subcommand)]
enum Benchmark {
    /// Side by side with Garage, through S3
    Versus(versus::Arguments),
    /// What many files cost in memory, disk and time
    Growth(growth::Arguments),
    /// Rounds among many real nodes
    Crowd(crowd::Arguments),
    /// How far `isobar replay` agrees with a real cluster
    Agreement(agreement::Arguments),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let Arguments { benchmark, isobar, scratch } = Arguments::parse();
    let isobar = isobar.unwrap_or(std::env::current_exe()?.with_file_name("isobar"));
    let paths = Paths { isobar, scratch: scratch.canonicalize().context("cannot use --scratch")? };
    match benchmark {
        Benchmark::Versus(arguments) => versus::run(&paths, arguments).await,
        Benchmark::Growth(arguments) => growth::run(&paths, arguments).await,
        Benchmark::Crowd(arguments) => crowd::run(&paths, arguments).await,
        Benchmark::Agreement(arguments) => agreement::run(&paths, arguments).await,
    }
}
