//! `isobar demo`: shows placement at work on a real cluster. Every figure in it is measured.

mod files;
mod logs;
mod printer;
mod sites;
mod steps;
mod traffic;
mod workload;

use std::path::PathBuf;

use anyhow::Result;
use isobar_client::Client;

pub(crate) use self::workload::Workload;
use self::{printer::Printer, steps::Demo};
use crate::{local::LocalCluster, output::Output};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A folder of your own files to store. It is only read
    folder: Option<PathBuf>,
    /// Leave the cluster and its web page up afterwards, with some traffic, until interrupted
    #[arg(long)]
    keep: bool,
}

pub(crate) async fn run(arguments: Arguments, output: Output) -> Result<()> {
    let printer = Printer::new(output);
    let folder = tempfile::Builder::new().prefix("isobar-demo-").tempdir()?;
    let selection = files::choose(arguments.folder.as_deref())?;
    let cluster = LocalCluster::start(folder.path(), sites::layout()?).await?;
    let mut clients = Vec::new();
    for node in &cluster.manifest.nodes {
        clients.push(Client::connect(&node.daemon.address).await?);
    }
    let mut demo = Demo { cluster, clients, printer };
    let summary = demo.run(selection).await?;
    output.report(&summary, |_| String::new())?;
    if arguments.keep {
        return demo.keep_running().await;
    }
    demo.printer
        .heading("To keep a cluster running for your own files: isobar local --dir cluster");
    Ok(())
}
