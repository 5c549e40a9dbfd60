//! `isobar put`: stores a file, a folder or standard input.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;
use isobar_client::Client;
use walkdir::WalkDir;

use super::{
    remote_path::RemotePath,
    transfer::{CONCURRENT_FILES, Totals, TransferLimiter},
};
use crate::output::{Output, progress};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A file, a folder with -r, or - for standard input
    source: PathBuf,
    /// If it ends in / or has no key, the file's own name is added
    #[arg(value_name = "BUCKET/KEY")]
    destination: RemotePath,
    /// Store every file in the folder under KEY/. Links are followed
    #[arg(short, long)]
    recursive: bool,
}

/// A file on this machine, and the key to store it under.
pub(crate) struct LocalFile {
    pub(crate) path: PathBuf,
    /// Its path within the folder.
    pub(crate) key: String,
    pub(crate) size: u64,
}

impl Arguments {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        let Self { source, destination, recursive } = self;
        let totals = if source == Path::new("-") {
            ensure!(
                !destination.is_folder(),
                "standard input has no name: write {destination}NAME"
            );
            let input = progress(None, 1).wrap_async_read(tokio::io::stdin());
            Totals::default()
                .plus(client.put(&destination.bucket, &destination.key, input, None).await?.size)
        } else if source.is_dir() {
            ensure!(recursive, "{} is a folder: add -r to store all of it", source.display());
            put_folder(client, &source, &destination).await?
        } else {
            let metadata = source.metadata().with_context(|| cannot_read(&source))?;
            let name = if destination.is_folder() {
                key_of(Path::new(source.file_name().unwrap_or_default()))?
            } else {
                ""
            };
            let key = format!("{}{name}", destination.key);
            let progress = progress(metadata.is_file().then_some(metadata.len()), 1);
            Totals::default().plus(
                put_file(
                    client,
                    &destination.bucket,
                    &LocalFile { key, size: metadata.len(), path: source },
                    &progress,
                )
                .await?,
            )
        };
        totals.report("stored", output)
    }
}

async fn put_folder(client: &Client, folder: &Path, destination: &RemotePath) -> Result<Totals> {
    // A first walk finds what cannot be read before anything is stored.
    let total = walk(folder).try_fold(Totals::default(), |total, source| {
        source.map(|source| total.plus(source.size))
    })?;
    // Listing finds a missing bucket, even if the folder is empty.
    client.list(&destination.bucket, &destination.prefix()).await?.next().await?;
    let (progress, limiter) = (progress(Some(total.bytes), total.files), TransferLimiter::new());
    let put = async |source: Result<LocalFile>| {
        let source = source?;
        let _permit = limiter.acquire(source.size).await?;
        let source = LocalFile { key: destination.prefix() + &source.key, ..source };
        put_file(client, &destination.bucket, &source, &progress)
            .await
            .with_context(|| format!("stopped at {}", source.path.display()))
    };
    let stored = stream::iter(walk(folder)).map(put).buffer_unordered(CONCURRENT_FILES);
    stored.try_fold(Totals::default(), async |totals, bytes| Ok(totals.plus(bytes))).await
}

async fn put_file(
    client: &Client,
    bucket: &str,
    source: &LocalFile,
    progress: &ProgressBar,
) -> Result<u64> {
    let file =
        tokio::fs::File::open(&source.path).await.with_context(|| cannot_read(&source.path))?;
    Ok(client
        .put(bucket, &source.key, progress.wrap_async_read(file), Some(source.size))
        .await?
        .size)
}

/// The regular files under `folder`, in order. Sockets, pipes and devices have no contents to store.
pub(crate) fn walk(folder: &Path) -> impl Iterator<Item = Result<LocalFile>> {
    let source = move |entry: walkdir::Result<walkdir::DirEntry>| {
        let entry = entry
            .map_err(|error| anyhow::anyhow!("cannot read all of {}: {error}", folder.display()))?;
        if !entry.file_type().is_file() {
            return Ok(None);
        }
        let key = key_of(entry.path().strip_prefix(folder)?)?.to_owned();
        Ok(Some(LocalFile { key, size: entry.metadata()?.len(), path: entry.into_path() }))
    };
    WalkDir::new(folder)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_map(move |entry| source(entry).transpose())
}

fn key_of(path: &Path) -> Result<&str> {
    path.to_str().with_context(|| {
        format!("the name {path:?} is not UTF-8, as keys must be: rename the file")
    })
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
