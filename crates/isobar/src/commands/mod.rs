//! The commands that talk to a node.

mod atomic_file;
mod bucket;
mod control;
mod explain;
mod file_or_folder;
mod get;
mod key;
mod list;
pub(crate) mod load;
mod locate;
mod maintenance;
pub(crate) mod put;
mod remote_path;
mod status;
mod transfer;
mod watch;

use anyhow::{Result, ensure};
use isobar_client::Client;

use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create, change, list and remove buckets
    #[command(subcommand)]
    Bucket(bucket::Command),
    /// Store a file, a folder or standard input
    Put(put::Arguments),
    /// Fetch a file, part of one, or a folder
    Get(get::Arguments),
    /// List the files under a prefix, or the buckets
    Ls(list::List),
    /// Delete a file or a folder
    Rm(list::Remove),
    /// Show which nodes hold a file, a folder or a bucket
    Where(file_or_folder::Arguments),
    /// Show why a file, a folder or a bucket is where it is: demand, costs, alternatives, limits and past decisions
    Explain(file_or_folder::Arguments),
    /// Show the nodes, their health and room, how long data should last, and whether placement has converged
    Status {
        /// Keep showing them, with the busiest groups and recent decisions, until interrupted
        #[arg(short, long)]
        watch: bool,
    },
    /// Read random ranges of a file at Poisson times, and report the latency
    Load(load::Arguments),
    #[command(flatten)]
    Control(control::Command),
    #[command(flatten)]
    Maintenance(maintenance::Command),
    /// Create, list and revoke access keys
    #[command(subcommand)]
    Key(key::Command),
    /// Succeed if the node or coordinator given by --node has finished starting
    Ready,
}

impl Command {
    pub(crate) fn runs_until_stopped(&self) -> bool {
        matches!(self, Self::Status { watch: true })
    }

    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Bucket(command) => command.run(client, output).await,
            Self::Put(arguments) => arguments.run(client, output).await,
            Self::Get(arguments) => arguments.run(client, output).await,
            Self::Ls(arguments) => arguments.run(client, output).await,
            Self::Rm(arguments) => arguments.run(client, output).await,
            Self::Where(arguments) => locate::run(arguments, client, output).await,
            Self::Explain(arguments) => explain::run(arguments, client, output).await,
            Self::Control(command) => command.run(client, output).await,
            Self::Maintenance(command) => command.run(client, output).await,
            Self::Key(command) => command.run(client, output).await,
            Self::Status { watch: true } => watch::run(client, output).await,
            Self::Status { watch: false } => output.report(&client.status().await?, status::status),
            Self::Load(arguments) => arguments.run(client, output).await,
            Self::Ready => {
                ensure!(
                    client.is_ready().await?,
                    "the node has not yet joined its cluster: see its log"
                );
                output.report(&serde_json::json!({"ready": true}), |_| "ready".into())
            }
        }
    }
}
