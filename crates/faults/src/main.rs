//! The fault suite: it injects faults into a real cluster while clients use it, and checks the guarantees.

mod access;
mod audit;
mod catalog_rollback;
mod cloning;
mod cluster;
mod disk;
mod disk_contents;
mod fault;
mod fault_group;
mod history;
mod host;
mod injection;
mod markers;
mod namespaces;
mod negative_control;
mod network;
mod options;
mod rollback;
mod schedule;
mod settings;
mod sick_disk;
mod stale_reads;
mod system;
mod test_run;
mod version;
mod violation;
mod workload;

use anyhow::{Context, Result, bail};
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use crate::options::Options;

fn main() -> Result<()> {
    let options = Options::parse();
    if !options.in_namespaces {
        return namespaces::enter();
    }
    tokio::runtime::Runtime::new()?.block_on(async {
        let _running = namespaces::set_up().await?;
        // The first process of a namespace gets only the signals that it asks for.
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let outcome = tokio::select! {
            outcome = test_run::run(&options) => outcome,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
        };
        match options.negative_control {
            Some(control) => control.expect_caught(outcome),
            None => outcome,
        }
        .with_context(|| format!("seed {} failed", options.seed))
    })
}
