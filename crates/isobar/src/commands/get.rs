//! `isobar get`: fetches a file, a range or a folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use futures::TryStreamExt;
use indicatif::ProgressBar;
use isobar_client::{Client, Download, FileInfo};
use isobar_daemon::blocking;
use isobar_text::count;
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::{
    atomic_file::AtomicFile,
    remote_path::RemotePath,
    transfer::{CONCURRENT_FILES, Totals, TransferLimiter, files},
};
use crate::output::{Output, progress};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The file to fetch, or with -r the folder
    #[arg(value_name = "BUCKET/KEY")]
    source: RemotePath,
    /// A file, a folder, or - for standard output. A file appears only once it is whole
    destination: PathBuf,
    /// Fetch every file under KEY/ into the folder
    #[arg(short, long, conflicts_with_all = ["offset", "length"])]
    recursive: bool,
    /// Begin this far into the file
    #[arg(long, value_name = "SIZE")]
    offset: Option<ByteSize>,
    /// Fetch at most this much
    #[arg(long, value_name = "SIZE")]
    length: Option<ByteSize>,
}

impl Arguments {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        let Self { source, mut destination, .. } = self;
        let to_pipe = destination == Path::new("-");
        if self.recursive {
            ensure!(!to_pipe, "a folder cannot go to standard output: name a folder to put it in");
            return get_folder(client, &source, &destination).await?.report("fetched", output);
        }
        ensure!(!source.key.is_empty(), "{source} is a whole bucket: add -r to fetch all of it");
        let offset = self.offset.map_or(0, |offset| offset.as_u64());
        let end = self.length.map_or(u64::MAX, |length| offset.saturating_add(length.as_u64()));
        let download = client.get(&source.bucket, &source.key, offset..end).await?;
        let progress = progress(Some(download.remaining()), 1);
        if to_pipe {
            return copy(download, tokio::io::stdout(), &progress, Path::new("standard output"))
                .await
                .map(drop);
        }
        if destination.is_dir() || destination.as_os_str().as_encoded_bytes().ends_with(b"/") {
            let name = source.key.rsplit('/').next().filter(|name| is_safe_name(name));
            destination
                .push(name.with_context(|| format!("{source} has no usable file name: give one"))?);
        }
        let bytes = save(download, destination, &progress).await?;
        drop(progress);
        Totals::default().plus(bytes).report("fetched", output)
    }
}

async fn get_folder(client: &Client, source: &RemotePath, folder: &Path) -> Result<Totals> {
    let prefix = source.prefix();
    let add = async |total: Totals, file: FileInfo| Ok(total.plus(file.size));
    let total =
        files(client.list(&source.bucket, &prefix).await?).try_fold(Totals::default(), add).await?;
    if total.files == 0 && !prefix.is_empty() {
        return Err(source.no_such_folder());
    }
    std::fs::create_dir_all(folder).with_context(|| cannot_write(folder))?;

    let (progress, limiter) = (progress(Some(total.bytes), total.files), TransferLimiter::new());
    // A key that cannot be a file here is returned as the inner error, and does not stop the rest.
    let get = async |file: FileInfo| {
        let _permit = limiter.acquire(file.size).await?;
        let (name, path) = (&file.key[prefix.len()..], folder.join(&file.key[prefix.len()..]));
        // A link that is already in the folder could lead out of it.
        if !name.split('/').all(is_safe_name)
            || path.ancestors().take(name.split('/').count()).any(Path::is_symlink)
        {
            return Ok(Err(file.key));
        }
        let saved = async {
            tokio::fs::create_dir_all(path.parent().unwrap_or(folder))
                .await
                .with_context(|| cannot_write(&path))?;
            save(client.get(&source.bucket, &file.key, ..).await?, path, &progress).await
        };
        match saved.await {
            Err(error) if error.downcast_ref().is_some_and(is_bad_name) => Ok(Err(file.key)),
            saved => saved.map(Ok),
        }
    };
    let fetched = files(client.list(&source.bucket, &prefix).await?)
        .map_ok(get)
        .try_buffer_unordered(CONCURRENT_FILES);
    let add =
        async |(totals, skipped, example): (Totals, u64, Option<String>), fetched| match fetched {
            Ok(bytes) => Ok((totals.plus(bytes), skipped, example)),
            Err(key) => Ok((totals, skipped + 1, example.into_iter().chain([key]).min())),
        };
    let (totals, skipped, example) = fetched.try_fold(Default::default(), add).await?;
    if let Some(example) = example {
        let (fetched, skipped) = (count(totals.files, "file"), count(skipped, "file"));
        bail!(
            "fetched {fetched}, but not {skipped} whose key cannot be a file in the folder, such as {example:?}: get each by name"
        );
    }
    Ok(totals)
}

/// Whether a name is too long, or is wanted for both a file and a folder.
fn is_bad_name(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{AlreadyExists, InvalidFilename, IsADirectory, NotADirectory};
    matches!(error.kind(), AlreadyExists | InvalidFilename | IsADirectory | NotADirectory)
}

/// Whether a part of a key can be a file name without leading anywhere else.
fn is_safe_name(name: &str) -> bool {
    !["", ".", ".."].contains(&name) && !name.contains('\0')
}

async fn save(download: Download, path: PathBuf, progress: &ProgressBar) -> Result<u64> {
    let created = path.clone();
    let pending = blocking(move || AtomicFile::create(&created))
        .await
        .with_context(|| cannot_write(&path))?;
    let bytes =
        copy(download, tokio::fs::File::from_std(pending.file.try_clone()?), progress, &path)
            .await?;
    blocking(|| pending.finish()).await.with_context(|| cannot_write(&path))?;
    Ok(bytes)
}

async fn copy(
    mut download: Download,
    mut sink: impl AsyncWrite + Unpin,
    progress: &ProgressBar,
    name: &Path,
) -> Result<u64> {
    let bytes = download.remaining();
    while let Some(piece) = download.next().await? {
        sink.write_all(&piece).await.with_context(|| cannot_write(name))?;
        progress.inc(piece.len() as u64);
    }
    sink.flush().await.with_context(|| cannot_write(name))?;
    Ok(bytes)
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
