//! The fault suite: a real cluster is mistreated while clients use it, and then held to its promises.

mod access;
mod audit;
mod catalog_rollback;
mod census;
mod cloning;
mod cluster;
mod confinement;
mod disk;
mod fault;
mod history;
mod host;
mod markers;
mod network;
mod rollback;
mod sabotage;
mod schedule;
mod settings;
mod sickness;
mod strike;
mod system;
mod trial;
mod version;
mod violation;
mod workload;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail};
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use crate::{catalog_rollback::Nodes, fault::Fault, sabotage::Sabotage};

/// Runs an Isobar cluster under faults, and checks what its clients saw. Needs root.
#[derive(Parser)]
struct Options {
    /// The `isobar` binary.
    binary: PathBuf,
    /// Decides the faults and each client's requests, but not how they interleave.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Faults go on for this long, and until each has struck once.
    #[arg(long, default_value = "1m", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// The folder for the daemons' logs and the clients' history.
    #[arg(long)]
    logs: PathBuf,
    /// The faults to choose from, if not all.
    #[arg(long, value_delimiter = ',')]
    faults: Vec<Fault>,
    /// Strikes with two faults at once.
    #[arg(long)]
    pairs: bool,
    /// Makes the cluster with `isobar init`, so that it needs certificates and keys.
    #[arg(long)]
    tls: bool,
    /// Ends by putting every coordinator back on an older copy of its folder.
    #[arg(long, value_name = "NODES")]
    roll_back_catalog: Option<Nodes>,
    /// Breaks a promise on purpose. The run passes only if that is caught.
    #[arg(long)]
    sabotage: Option<Sabotage>,
    #[arg(long, hide = true)]
    confined: bool,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if !options.confined {
        return confinement::enter();
    }
    tokio::runtime::Runtime::new()?.block_on(async {
        let _running = confinement::set_up().await?;
        // The first process of a namespace gets only the signals that it asks for.
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let outcome = tokio::select! {
            outcome = trial::run(&options) => outcome,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
        };
        match options.sabotage {
            Some(sabotage) => sabotage.expect_caught(outcome),
            None => outcome,
        }
        .with_context(|| format!("seed {} failed", options.seed))
    })
}
