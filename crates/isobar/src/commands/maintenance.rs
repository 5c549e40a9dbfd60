//! The maintenance commands: `isobar scrub`, `reclaim`, `backup` and `coordinators`.

use std::{fs::Permissions, os::unix::fs::PermissionsExt, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use isobar_client::{Client, ClusterStatus, Health, NodeStatus, ScrubReport};
use isobar_text::{count, printable, size};
use serde_json::json;

use super::{atomic_file::AtomicFile, status::set_aside};
use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Check every copy of every chunk now, and list the files that have no good copy
    Scrub,
    /// Delete, for good, the chunks that were set aside after a restore or a rollback
    Reclaim,
    /// Save the catalog, which `isobar coordinator --restore` can start from. It has no file's bytes
    Backup { file: PathBuf },
    /// Add and remove coordinators
    #[command(subcommand)]
    Coordinators(Coordinators),
}

#[derive(clap::Subcommand)]
pub(crate) enum Coordinators {
    /// Add one that is running with `join = true`
    Add {
        name: String,
        #[arg(value_name = "HOST:PORT")]
        address: String,
    },
    /// Remove one, running or not
    Remove { name: String },
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Scrub => scrub(client, output).await,
            Self::Reclaim => reclaim(client, output).await,
            Self::Backup { file } => {
                let unwritable = || format!("cannot write {}", file.display());
                let pending = AtomicFile::create(&file).with_context(unwritable)?;
                // It has the access keys in it.
                if pending.file.metadata()?.is_file() {
                    pending.file.set_permissions(Permissions::from_mode(0o600))?;
                }
                let bytes =
                    client.backup(tokio::fs::File::from_std(pending.file.try_clone()?)).await?;
                pending.finish().with_context(unwritable)?;
                output.report(&json!({"bytes": bytes}), |_| {
                    format!("saved the catalog ({})", size(bytes))
                })
            }
            Self::Coordinators(Coordinators::Add { name, address }) => {
                client.add_coordinator(&name, &address).await?;
                output.report(&json!({"name": name}), |_| {
                    format!("added {name}; add {address} to every node's `coordinators` too")
                })
            }
            Self::Coordinators(Coordinators::Remove { name }) => {
                client.remove_coordinator(&name).await?;
                output.report(&json!({"name": name}), |_| {
                    format!("removed {name}; stop it if it is running")
                })
            }
        }
    }
}

async fn reclaim(client: &Client, output: Output) -> Result<()> {
    let before = wait_for_nodes(client, |node| !node.reconciling).await?;
    client.reclaim().await?;
    let after = wait_for_nodes(client, |node| node.set_aside_chunks == 0).await?;
    let (before, left) = (set_aside(&before), set_aside(&after));
    let (chunks, bytes) = (before.0.saturating_sub(left.0), before.1.saturating_sub(left.1));
    let skipped = after.nodes.iter().filter(|node| !is_working(node));
    let skipped: Vec<&str> = skipped.map(|node| node.name.as_str()).collect();
    output.report(&json!({"chunks": chunks, "bytes": bytes, "skipped": skipped}), |_| {
        let lines = skipped
            .iter()
            .map(|node| format!("\nnot reached: {node}; run this again when it is back"));
        format!("freed {} ({}){}", count(chunks, "chunk"), size(bytes), String::from_iter(lines))
    })
}

/// Waits until `is_done` accepts every node that is working.
async fn wait_for_nodes(
    client: &Client,
    is_done: fn(&NodeStatus) -> bool,
) -> Result<ClusterStatus> {
    loop {
        let status = client.status().await?;
        if status.nodes.iter().filter(|node| is_working(node)).all(is_done) {
            return Ok(status);
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

fn is_working(node: &NodeStatus) -> bool {
    node.health == Health::Up && node.sick.is_none()
}

async fn scrub(client: &Client, output: Output) -> Result<()> {
    client.start_scrub().await?;
    let report = loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        match client.scrub_report().await? {
            report if report.waiting_for.is_empty() => break report,
            _ => {}
        }
    };
    output.report(&report, scrub_text)?;
    ensure!(
        report.lost_file_count == 0,
        "no good copy of {}: bring back a node that has one, or write each again",
        count(report.lost_file_count, "file")
    );
    Ok(())
}

fn scrub_text(report: &ScrubReport) -> String {
    let (chunks, bytes) = (count(report.checked_chunks, "chunk"), size(report.checked_bytes));
    let summary =
        format!("checked {chunks} ({bytes}); {} damaged or missing", report.damaged_chunks);
    let skipped = report.skipped.iter().map(|node| format!("not checked: {node}"));
    let lost = report.lost_files.iter().map(|path| format!("no good copy: {}", printable(path)));
    std::iter::once(summary).chain(skipped).chain(lost).collect::<Vec<_>>().join("\n")
}
