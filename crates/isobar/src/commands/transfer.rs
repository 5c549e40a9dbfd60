//! What the commands that work on many files have in common.

use anyhow::Result;
use futures::{Stream, stream};
use isobar_client::{Error, ErrorKind, FileInfo, Listing};
use isobar_text::{count, size};
use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::output::Output;

/// The most files of a folder that are worked on at once.
pub(super) const CONCURRENT_FILES: usize = 48;

/// The number of files that a command has dealt with, and their size.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Totals {
    pub(super) files: u64,
    pub(super) bytes: u64,
}

impl Totals {
    /// Counts one more file.
    pub(super) fn plus(self, bytes: u64) -> Self {
        Self { files: self.files + 1, bytes: self.bytes + bytes }
    }

    pub(super) fn report(self, verb: &str, output: Output) -> Result<()> {
        output.report(&self, |totals| {
            format!("{verb} {} ({})", count(totals.files, "file"), size(totals.bytes))
        })
    }
}

/// Limits the bytes in flight, so that many small files are transferred at once but few large ones.
pub(super) struct TransferLimiter(Semaphore);

impl TransferLimiter {
    const BYTES: u32 = 32 << 20;

    pub(super) fn new() -> Self {
        Self(Semaphore::new(Self::BYTES as usize))
    }

    pub(super) async fn acquire(&self, file_bytes: u64) -> Result<SemaphorePermit<'_>> {
        Ok(self.0.acquire_many(file_bytes.min(u64::from(Self::BYTES / 2)) as u32).await?)
    }
}

pub(super) fn files(listing: Listing) -> impl Stream<Item = Result<FileInfo>> {
    stream::try_unfold(listing, async |mut listing| {
        Ok(listing.next().await?.map(|file| (file, listing)))
    })
}

/// Turns "no such file" into `None`, since a file may be deleted after it has been listed.
pub(super) fn unless_missing<T>(answer: Result<T, Error>) -> Result<Option<T>> {
    match answer {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        answer => Ok(Some(answer?)),
    }
}
