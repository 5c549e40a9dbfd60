//! `isobar scrub`, `backup` and `coordinators`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use isobar_client::{Client, ScrubReport};
use serde_json::json;

use super::partial::Partial;
use crate::output::{Output, count, printable, size};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Check every copy of every chunk now, and list the files that have no good copy
    Scrub,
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
            Self::Backup { file } => {
                let unwritable = || format!("cannot write {}", file.display());
                let partial = Partial::create(&file).with_context(unwritable)?;
                let bytes =
                    client.backup(tokio::fs::File::from_std(partial.file.try_clone()?)).await?;
                partial.finish().with_context(unwritable)?;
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

async fn scrub(client: &Client, output: Output) -> Result<()> {
    client.start_scrub().await?;
    let report = loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        match client.scrub_report().await? {
            report if report.waiting_for.is_empty() => break report,
            _ => {}
        }
    };
    output.report(&report, in_words)?;
    ensure!(
        report.lost_file_count == 0,
        "no good copy of {}: bring back a node that has one, or write each again",
        count(report.lost_file_count, "file")
    );
    Ok(())
}

fn in_words(report: &ScrubReport) -> String {
    let (chunks, bytes) = (count(report.checked_chunks, "chunk"), size(report.checked_bytes));
    let summary =
        format!("checked {chunks} ({bytes}); {} damaged or missing", report.damaged_chunks);
    let skipped = report.skipped.iter().map(|node| format!("not checked: {node}"));
    let lost = report.lost_files.iter().map(|path| format!("no good copy: {}", printable(path)));
    std::iter::once(summary).chain(skipped).chain(lost).collect::<Vec<_>>().join("\n")
}
