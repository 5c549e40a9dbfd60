//! `isobar ls` and `isobar rm`: list and delete files.

use std::io::{self, BufWriter, Write};

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use isobar_client::{Client, FileInfo};
use isobar_text::{printable, size, timestamp};

use super::{
    bucket,
    remote_path::RemotePath,
    transfer::{CONCURRENT_FILES, Totals, files, unless_missing},
};
use crate::output::Output;

#[derive(clap::Args)]
pub(crate) struct List {
    /// Every key that begins with the prefix is listed, however deep
    #[arg(value_name = "BUCKET[/PREFIX]")]
    prefix: Option<RemotePath>,
    /// Take the prefix as a folder, so that `a` lists `a/b` but not `ab`
    #[arg(short, long)]
    recursive: bool,
}

#[derive(clap::Args)]
pub(crate) struct Remove {
    /// The file to delete, or with -r the folder
    #[arg(value_name = "BUCKET/KEY")]
    target: RemotePath,
    /// Delete every file under KEY/, or in the whole bucket
    #[arg(short, long)]
    recursive: bool,
}

impl List {
    /// Prints as the pages arrive, so that a bucket of any size needs little memory.
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        let Some(remote) = self.prefix else {
            return bucket::Command::Ls.run(client, output).await;
        };
        let prefix = if self.recursive { remote.prefix() } else { remote.key };
        let mut listing = client.list(&remote.bucket, &prefix).await?;
        let mut lines = BufWriter::new(io::stdout());
        let mut is_first = true;
        while let Some(file) = listing.next().await? {
            if output.json {
                write!(
                    lines,
                    "{}\n  {}",
                    if is_first { '[' } else { ',' },
                    serde_json::to_string(&file)?
                )?;
            } else {
                let modified = timestamp(file.modified_unix_ms);
                writeln!(lines, "{modified}  {:>10}  {}", size(file.size), printable(&file.key))?;
            }
            is_first = false;
        }
        if output.json {
            writeln!(lines, "{}]", if is_first { "[" } else { "\n" })?;
        }
        Ok(lines.flush()?)
    }
}

impl Remove {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        let RemotePath { bucket, key } = &self.target;
        if !self.recursive {
            ensure!(
                !key.is_empty(),
                "{} is a whole bucket: add -r to delete every file in it",
                self.target
            );
            let file = client.stat(bucket, key).await?;
            client.delete(bucket, key).await?;
            return Totals::default().plus(file.size).report("deleted", output);
        }
        let delete = async |file: FileInfo| {
            unless_missing(client.delete(bucket, &file.key).await).map(|_| file.size)
        };
        let deleted = files(client.list(bucket, &self.target.prefix()).await?)
            .map_ok(delete)
            .try_buffer_unordered(CONCURRENT_FILES);
        let totals = deleted
            .try_fold(Totals::default(), async |totals, bytes| Ok(totals.plus(bytes)))
            .await?;
        if totals.files == 0 && !key.is_empty() {
            return Err(self.target.no_such_folder());
        }
        totals.report("deleted", output)
    }
}
