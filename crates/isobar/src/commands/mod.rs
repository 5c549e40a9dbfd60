//! The commands that talk to a node.

mod bucket;
mod control;
mod explain;
mod get;
mod key;
mod list;
pub(crate) mod load;
mod partial;
pub(crate) mod put;
mod remote;
mod status;
mod upkeep;
mod watch;

use anyhow::{Result, ensure};
use isobar_client::Client;
use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit};

use self::remote::Remote;
use crate::output::{Output, count, size};

/// Files of a folder that are transferred at once.
const CONCURRENT_FILES: usize = 48;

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
    /// Show which nodes hold a file
    Where {
        #[arg(value_name = "BUCKET/KEY")]
        file: Remote,
    },
    /// Show why a file is where it is: demand, costs, alternatives, limits and past decisions
    Explain {
        #[arg(value_name = "BUCKET/KEY")]
        file: Remote,
    },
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
    Upkeep(upkeep::Command),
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
            Self::Where { file } => {
                output.report(&client.locate(&file.bucket, &file.key).await?, explain::location)
            }
            Self::Explain { file } => {
                output.report(&client.explain(&file.bucket, &file.key).await?, explain::explanation)
            }
            Self::Control(command) => command.run(client, output).await,
            Self::Upkeep(command) => command.run(client, output).await,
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

/// What a command did to how many files.
#[derive(Clone, Copy, Default, Serialize)]
struct Tally {
    files: u64,
    bytes: u64,
}

impl Tally {
    fn plus(self, bytes: u64) -> Self {
        Self { files: self.files + 1, bytes: self.bytes + bytes }
    }

    fn report(self, verb: &str, output: Output) -> Result<()> {
        output.report(&self, |tally| {
            format!("{verb} {} ({})", count(tally.files, "file"), size(tally.bytes))
        })
    }
}

/// Lets many small files be on their way at once, but few large ones.
struct Lanes(Semaphore);

impl Lanes {
    const BYTES: u32 = 32 << 20;

    fn new() -> Self {
        Self(Semaphore::new(Self::BYTES as usize))
    }

    async fn enter(&self, file_bytes: u64) -> Result<SemaphorePermit<'_>> {
        Ok(self.0.acquire_many(file_bytes.min(u64::from(Self::BYTES / 2)) as u32).await?)
    }
}
