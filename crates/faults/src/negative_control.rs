//! Breaking a guarantee on purpose, from outside the daemons, to show that the checks notice.

use std::{collections::BTreeMap, fs, path::PathBuf};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use isobar_types::ChunkId;

use crate::{host::NODES, violation::Violation};

/// A negative control is deliberate damage that a run must detect. `--sabotage` chooses one.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum NegativeControl {
    /// The bucket lets a node that is cut off answer from its old records.
    StaleRead,
    /// A chunk is removed from its holders' disks while the catalog lists it.
    EarlyDelete,
}

impl NegativeControl {
    /// Passes only if the run failed, and for the right reason.
    pub(crate) fn expect_caught(self, outcome: Result<()>) -> Result<()> {
        let Err(error) = outcome else { bail!("{self:?} went unnoticed") };
        match (self, error.downcast_ref()) {
            (Self::StaleRead, Some(Violation::NotLinearizable { .. }))
            | (Self::EarlyDelete, Some(Violation::Unreadable { .. })) => {
                println!("{self:?} was caught: {error}");
                Ok(())
            }
            _ => Err(error),
        }
    }
}

/// Removes every copy of one chunk that has a file to itself. The disks must be free of garbage.
pub(crate) fn delete_early() -> Result<()> {
    let mut copies = BTreeMap::<ChunkId, Vec<PathBuf>>::new();
    for node in NODES {
        for shard in fs::read_dir(format!("{}/chunks", node.data_folder()))? {
            for entry in fs::read_dir(shard?.path())? {
                let entry = entry?;
                if let Some(chunk) = entry.file_name().to_str().and_then(ChunkId::parse) {
                    copies.entry(chunk).or_default().push(entry.path());
                }
            }
        }
    }
    let (_, paths) = copies.pop_first().context("no chunk has a file to itself")?;
    Ok(paths.into_iter().try_for_each(fs::remove_file)?)
}
