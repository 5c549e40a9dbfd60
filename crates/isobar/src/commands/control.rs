//! `isobar drain`, `pause`, `resume` and `throttle`, by which an operator overrules placement.

use std::{
    num::NonZero,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytesize::ByteSize;
use isobar_client::{Client, DrainReport, ErrorKind};
use isobar_text::size;
use serde_json::json;

use crate::output::{Output, progress};

const POLL_INTERVAL: Duration = Duration::from_millis(300);

/// A drain that has made no progress for this long is checked again for obstacles.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Move everything off a node, and then remove it from the cluster for good
    Drain(Drain),
    /// Stop the moves that only save cost. Repairs, drains and rules go on
    Pause,
    /// Undo `pause`
    Resume,
    /// Limit the bandwidth of all moves but repairs, across the whole cluster
    Throttle {
        /// Per second, such as 20MiB; or none
        #[arg(value_name = "SIZE", value_parser = parse_limit)]
        limit: BandwidthLimit,
    },
}

#[derive(clap::Args)]
pub(crate) struct Drain {
    /// Its name, as in `isobar status`
    #[arg(value_name = "NODE")]
    name: String,
    /// Only say whether the data fits elsewhere, and how much would move
    #[arg(long, conflicts_with_all = ["wait", "cancel"])]
    dry_run: bool,
    /// Return only when the node has been removed
    #[arg(long, conflicts_with = "cancel")]
    wait: bool,
    /// Let a node that is being drained stay
    #[arg(long)]
    cancel: bool,
}

/// A limit in bytes a second, or `None` to lift the limit.
#[derive(Clone, Copy)]
pub(crate) struct BandwidthLimit(Option<NonZero<u64>>);

fn parse_limit(text: &str) -> Result<BandwidthLimit> {
    if text == "none" {
        return Ok(BandwidthLimit(None));
    }
    let bytes: ByteSize = text
        .trim_end_matches("/s")
        .parse()
        .map_err(|_| anyhow!("write a size such as 20MiB, or none"))?;
    Ok(BandwidthLimit(Some(
        NonZero::new(bytes.as_u64())
            .context("write none for no limit, or use `isobar pause` to stop moves")?,
    )))
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Drain(drain) => drain.run(client, output).await,
            Self::Pause => {
                client.set_paused(true).await?;
                output.report(&json!({"paused": true}), |_| {
                    "paused; repairs, drains and rules go on".into()
                })
            }
            Self::Resume => {
                client.set_paused(false).await?;
                output.report(&json!({"paused": false}), |_| "resumed".into())
            }
            Self::Throttle { limit: BandwidthLimit(limit) } => {
                client.limit_moves(limit).await?;
                let text = limit.map_or("moves are not limited".into(), |limit| {
                    format!("moves are limited to {}/s", size(limit.get()))
                });
                output.report(&json!({"move_bytes_per_second": limit}), |_| text)
            }
        }
    }
}

impl Drain {
    async fn run(self, client: &Client, output: Output) -> Result<()> {
        let name = &self.name;
        let figures = |report: &DrainReport| {
            format!(
                "{name} holds {}, and {} must move",
                size(report.held_bytes),
                size(report.move_bytes)
            )
        };
        if self.cancel {
            client.cancel_drain(name).await?;
            output.report(&json!({"draining": false}), |_| format!("{name} stays in the cluster"))
        } else if self.dry_run {
            let report = client.rehearse_drain(name).await?;
            output.report(&report, |report| {
                figures(report) + if report.fits { ". It fits." } else { "." }
            })?;
            report.obstacle.map_or(Ok(()), |obstacle| bail!("{name} cannot be drained: {obstacle}"))
        } else if self.wait {
            let report = client.drain(name).await?;
            self.await_removal(client, report.held_bytes).await?;
            output.report(&report, |_| format!("{name} is drained and has left the cluster"))
        } else {
            output.report(&client.drain(name).await?, |report| {
                format!("draining: {}. `isobar status` shows the progress", figures(report))
            })
        }
    }

    async fn await_removal(&self, client: &Client, held_bytes: u64) -> Result<()> {
        let (name, progress) = (&self.name, progress(Some(held_bytes), 1));
        let (mut least_bytes, mut since) = (held_bytes, Instant::now());
        while let Some(node) =
            client.status().await?.nodes.into_iter().find(|node| node.name == *name)
        {
            ensure!(node.draining, "the drain of {name} was cancelled");
            progress.set_position(held_bytes.saturating_sub(node.held_bytes));
            if node.held_bytes < least_bytes {
                (least_bytes, since) = (node.held_bytes, Instant::now());
            } else if since.elapsed() > STALL_TIMEOUT {
                match client.rehearse_drain(name).await.map(|report| report.obstacle) {
                    Ok(Some(obstacle)) => bail!(
                        "the drain of {name} is stuck, and will go on when it can: {obstacle}"
                    ),
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
                    _ => since = Instant::now(),
                }
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }
}
