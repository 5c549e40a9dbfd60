//! The files that the demo stores, and the check that they come back the same.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use isobar_client::Client;

use crate::commands::put::{LocalFile, walk};

/// More would not fit in the demo's minute, on nodes that it slows on purpose.
const MAX_FILES: usize = 400;
const MAX_BYTES: u64 = 200 << 20;
const CONCURRENT_FILES: usize = 16;

/// The key of the running program, which is the one large file that is always at hand.
pub(super) const PROGRAM: &str = "isobar";

/// The local files that the demo will store.
pub(super) struct Selection {
    pub(super) description: String,
    pub(super) sources: Vec<LocalFile>,
    pub(super) left_out: u64,
}

/// A file that has been stored, with the hash that it must have when it is read back.
pub(super) struct StoredFile {
    bucket: &'static str,
    key: String,
    pub(super) size: u64,
    hash: blake3::Hash,
}

pub(super) fn program() -> Result<LocalFile> {
    let path = std::env::current_exe()?;
    Ok(LocalFile { key: PROGRAM.into(), size: path.metadata()?.len(), path })
}

/// Selects the program itself, and the user's folder or else, under `cargo run`, Isobar's source.
pub(super) fn choose(folder: Option<&Path>) -> Result<Selection> {
    let source_code = std::env::var_os("CARGO_MANIFEST_DIR")
        .filter(|_| std::env::var("CARGO_PKG_NAME").is_ok_and(|name| name == "isobar"));
    let (description, folder) = match (folder, &source_code) {
        (Some(folder), _) => {
            (format!("this program and {}", folder.display()), Some(folder.to_owned()))
        }
        (None, Some(package)) => {
            ("this program and its source".into(), Path::new(package).parent().map(Path::to_owned))
        }
        (None, None) => ("this program".into(), None),
    };
    let mut selection = Selection { description, sources: vec![program()?], left_out: 0 };
    let Some(folder) = folder else { return Ok(selection) };
    ensure!(folder.is_dir(), "{} is not a folder: give one, or nothing", folder.display());
    let mut bytes = 0;
    for source in walk(&folder) {
        match source {
            Ok(source)
                if selection.sources.len() <= MAX_FILES && bytes + source.size <= MAX_BYTES =>
            {
                bytes += source.size;
                selection
                    .sources
                    .push(LocalFile { key: format!("folder/{}", source.key), ..source });
            }
            _ => selection.left_out += 1,
        }
    }
    Ok(selection)
}

pub(super) async fn store(
    client: &Client,
    bucket: &'static str,
    sources: &[LocalFile],
) -> Result<Vec<StoredFile>> {
    let store = async |source: &LocalFile| {
        // Read once, so that the hash is of the very bytes that were sent.
        let bytes = tokio::fs::read(&source.path)
            .await
            .with_context(|| format!("cannot read {}", source.path.display()))?;
        let size =
            client.put(bucket, &source.key, &bytes[..], Some(bytes.len() as u64)).await?.size;
        Ok(StoredFile { bucket, key: source.key.clone(), size, hash: blake3::hash(&bytes) })
    };
    stream::iter(sources).map(store).buffer_unordered(CONCURRENT_FILES).try_collect().await
}

pub(super) async fn verify(client: &Client, files: &[StoredFile]) -> Result<()> {
    let verify = async |file: &StoredFile| {
        let (mut download, mut hasher) =
            (client.get(file.bucket, &file.key, ..).await?, blake3::Hasher::new());
        while let Some(piece) = download.next().await? {
            hasher.update(&piece);
        }
        ensure!(hasher.finalize() == file.hash, "{}/{} came back different", file.bucket, file.key);
        Ok(())
    };
    stream::iter(files).map(verify).buffer_unordered(CONCURRENT_FILES).try_collect().await
}

/// The fewest live copies of any of the files.
pub(super) async fn fewest_copies(client: &Client, files: &[StoredFile]) -> Result<u32> {
    let locations = stream::iter(files)
        .map(|file| client.locate(file.bucket, &file.key))
        .buffer_unordered(CONCURRENT_FILES);
    Ok(locations
        .try_fold(u32::MAX, async |fewest, location| Ok(fewest.min(location.copies)))
        .await?)
}
