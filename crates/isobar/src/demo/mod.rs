//! `isobar demo`: the placement story, on a real cluster. Every figure in it is measured.

mod acts;
mod files;
mod logs;
mod narrator;
mod traffic;
mod workload;

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use isobar_client::Client;

pub(crate) use self::workload::Workload;
use self::{acts::Stage, narrator::Narrator};
use crate::{
    daemon::LogFormat,
    local::{Cluster, Layout, Site},
    output::Output,
};

/// Kurose and Simha's ring, a hundred times as fast: their unit of time is 10 ms.
const RING: [&str; 4] = ["north", "east", "south", "west"];
const HOP: Duration = Duration::from_millis(5);
const SERVICE_RATE: f64 = 150.0;

const FAR: &str = "overseas";
const FAR_DELAY: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A folder of your own files to store. It is only read
    folder: Option<PathBuf>,
    /// Leave the cluster and its web page up afterwards, with some traffic, until interrupted
    #[arg(long)]
    keep: bool,
}

pub(crate) async fn run(arguments: Arguments, output: Output) -> Result<()> {
    let narrator = Narrator::new(output);
    let scratch = tempfile::Builder::new().prefix("isobar-demo-").tempdir()?;
    let chosen = files::choose(arguments.folder.as_deref())?;
    let cluster = Cluster::start(scratch.path(), layout()?).await?;
    let mut clients = Vec::new();
    for node in &cluster.manifest.nodes {
        clients.push(Client::connect(&node.daemon.address).await?);
    }
    let mut stage = Stage { cluster, clients, narrator };
    let summary = stage.play(chosen).await?;
    output.report(&summary, |_| String::new())?;
    if arguments.keep {
        return stage.linger().await;
    }
    stage
        .narrator
        .heading("To keep a cluster running for your own files: isobar local --dir cluster");
    Ok(())
}

fn layout() -> Result<Layout> {
    let site = |name: &str, max_rate| Ok(Site { name: name.parse()?, nodes: 1, max_rate });
    let sites = RING
        .iter()
        .map(|name| site(name, Some(SERVICE_RATE)))
        .chain([site(FAR, None)])
        .collect::<Result<_>>()?;
    let delay = |from: usize, to: usize| match from.abs_diff(to) {
        _ if from.max(to) == RING.len() => FAR_DELAY,
        2 => 2 * HOP,
        _ => HOP,
    };
    Ok(Layout {
        sites,
        coordinators: 1,
        delay: Box::new(delay),
        capacity: None,
        log_format: LogFormat::Json,
    })
}
