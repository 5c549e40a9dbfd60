//! The argument of `isobar where` and `isobar explain`, which may name a file, a folder or a bucket.

use std::collections::{BTreeMap, btree_map::Entry};

use anyhow::Result;
use futures::TryStreamExt;
use isobar_client::{Client, Error, ErrorKind, FileInfo, Location};
use isobar_text::{count, table};
use serde::Serialize;

use super::{
    remote_path::RemotePath,
    transfer::{CONCURRENT_FILES, files, unless_missing},
};
use crate::output::file_counter;

/// The text lists no more groups than this. The JSON has them all.
const MAX_GROUP_ROWS: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A file, a folder or a bucket. If a file and a folder share a name, KEY/ is the folder
    #[arg(value_name = "BUCKET[/KEY]")]
    pub(super) path: RemotePath,
}

/// What a path turned out to name.
pub(super) enum FileOrFolder<T> {
    File(T),
    /// The groups are in order of name. Only an empty bucket has none.
    Folder(Vec<GroupFiles>),
}

/// Sums up the files of a folder that are in one group.
#[derive(Serialize)]
pub(super) struct GroupFiles {
    pub(super) files: u64,
    /// The sizes are sums over the files, and the number of copies is the least of any.
    #[serde(flatten)]
    pub(super) location: Location,
    /// The cluster is asked about a group through one of its files.
    #[serde(skip)]
    pub(super) first_key: String,
}

impl Arguments {
    /// Awaits `about_file` if the path may name a file, and otherwise locates the folder's files.
    pub(super) async fn resolve<T>(
        &self,
        client: &Client,
        about_file: impl Future<Output = Result<T, Error>>,
    ) -> Result<FileOrFolder<T>> {
        let not_found = match self.may_be_file(client).await? {
            true => match about_file.await {
                Err(error) if error.kind() == ErrorKind::NotFound => error.into(),
                answer => return Ok(FileOrFolder::File(answer?)),
            },
            false => self.path.no_such_folder(),
        };
        let groups = self.locate_files(client).await?;
        if groups.is_empty() && !self.path.key.is_empty() {
            return Err(not_found);
        }
        Ok(FileOrFolder::Folder(groups))
    }

    /// S3 tools mark a folder with an empty file whose key ends in a slash, and nobody means that.
    async fn may_be_file(&self, client: &Client) -> Result<bool> {
        let RemotePath { bucket, key } = &self.path;
        if key.is_empty() || !self.path.is_folder() {
            return Ok(!key.is_empty());
        }
        Ok(unless_missing(client.stat(bucket, key).await)?.is_some_and(|file| file.size > 0))
    }

    /// Asks about every file, since a listing tells neither its holders nor its group.
    async fn locate_files(&self, client: &Client) -> Result<Vec<GroupFiles>> {
        let bucket = &self.path.bucket;
        let listing = client.list(bucket, &self.path.prefix()).await?;
        let locate = async |file: FileInfo| {
            let location = unless_missing(client.locate(bucket, &file.key).await)?;
            Ok(location.map(|location| GroupFiles { files: 1, location, first_key: file.key }))
        };
        let mut located =
            std::pin::pin!(files(listing).map_ok(locate).try_buffered(CONCURRENT_FILES));
        let (mut groups, progress) = (BTreeMap::new(), file_counter());
        while let Some(file) = located.try_next().await? {
            let Some(file) = file else { continue };
            progress.inc(1);
            match groups.entry(file.location.group.clone()) {
                Entry::Vacant(entry) => {
                    entry.insert(file);
                }
                Entry::Occupied(entry) => entry.into_mut().add(&file.location),
            }
        }
        Ok(groups.into_values().collect())
    }
}

impl GroupFiles {
    fn add(&mut self, file: &Location) {
        self.files += 1;
        self.location.size += file.size;
        self.location.copies = self.location.copies.min(file.copies);
        add_bytes(&mut self.location.bytes, &file.bytes);
    }
}

/// Adds what each node holds to its total.
pub(super) fn add_bytes(totals: &mut BTreeMap<String, u64>, held: &BTreeMap<String, u64>) {
    for (node, bytes) in held {
        *totals.entry(node.clone()).or_default() += bytes;
    }
}

/// Renders the first rows of a table of groups, and says how many are left out.
pub(super) fn group_table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl ExactSizeIterator<Item = [String; COLUMNS]>,
) -> String {
    let left_out = rows.len().saturating_sub(MAX_GROUP_ROWS) as u64;
    let table = table(headings, rows.take(MAX_GROUP_ROWS));
    match left_out {
        0 => table,
        _ => format!("{table}\nand {}, which --json lists", count(left_out, "more group")),
    }
}
