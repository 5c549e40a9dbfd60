//! Starting a daemon.

pub(crate) mod check;
mod keys;
mod load;
mod log;
mod settings;

use std::path::PathBuf;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::{
    load::load,
    settings::{DaemonSettings, in_one_line},
};
pub(crate) use self::{
    load::read_text,
    log::{LogFormat, LogSettings},
};

#[derive(clap::Args)]
struct CommonArguments {
    /// A TOML file of settings. Variables such as ISOBAR_NODE_MAX_RATE override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Exit when standard input closes, so that `isobar local` leaves no orphans however it ends
    #[arg(long, hide = true)]
    attached: bool,
}

#[derive(clap::Args)]
pub(crate) struct NodeArguments {
    #[command(flatten)]
    arguments: CommonArguments,
    /// Join with an empty data folder, though it used to be on a file system that is not mounted now
    #[arg(long)]
    allow_unmounted: bool,
}

#[derive(clap::Args)]
pub(crate) struct CoordinatorArguments {
    #[command(flatten)]
    arguments: CommonArguments,
    /// Fill the empty data folder from a file that `isobar backup` made, and exit
    #[arg(long, value_name = "FILE")]
    restore: Option<PathBuf>,
}

/// A node that was drained has been started again. It has an exit code of its own, since trying again is no use.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NodeRemoved(String);

impl NodeRemoved {
    pub(crate) const EXIT_CODE: u8 = 3;
}

pub(crate) async fn run_node(
    NodeArguments { arguments, allow_unmounted }: NodeArguments,
) -> Result<()> {
    let settings = isobar_node::Settings { allow_unmounted, ..arguments.prepare()? };
    let ended =
        isobar_node::run(settings, isobar_s3::front_end, arguments.shutdown_signal()?).await;
    ended.map_err(|error| match error {
        isobar_node::Error::Removed(_) => NodeRemoved(error.to_string()).into(),
        _ => in_one_line(error),
    })
}

pub(crate) async fn run_coordinator(
    CoordinatorArguments { arguments, restore }: CoordinatorArguments,
) -> Result<()> {
    let settings = arguments.prepare()?;
    if let Some(backup) = restore {
        isobar_coordinator::restore(&settings, &backup).await.map_err(in_one_line)?;
        println!("restored; now start the coordinator without --restore");
        return Ok(());
    }
    isobar_coordinator::run(settings, arguments.shutdown_signal()?).await.map_err(in_one_line)
}

impl CommonArguments {
    /// Reads the settings and starts the log.
    fn prepare<D: DaemonSettings>(&self) -> Result<D> {
        let (settings, log) = load(self.config.as_deref())?;
        log.start()?;
        // A daemon has a descriptor for each connection, and the usual soft limit is 1,024.
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        Ok(settings)
    }

    fn shutdown_signal(&self) -> Result<impl Future<Output = ()>> {
        let signal = crate::signals::stop_signal()?;
        Ok(async {
            let (mut input, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
            tokio::select! {
                _ = signal => {}
                _ = tokio::io::copy(&mut input, &mut nowhere), if self.attached => {}
            }
            tracing::info!("stopping, once the requests in flight are done");
        })
    }
}
