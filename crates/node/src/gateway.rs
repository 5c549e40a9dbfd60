//! The node as a protocol's front end uses it. Checking rights is left to that front end.

use std::{ops::Range, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::Stream;
use isobar_daemon::auth::AuthError;
use isobar_types::{
    AccessKey, ChecksumScheme, Condition, File, FileMetadata, FilePath, Headers, Part, Right,
    UploadId, unix_ms,
};
use tokio::sync::OwnedSemaphorePermit;

use crate::{
    auth::Authenticator,
    catalog::Change,
    error::CallError,
    limits::{Busy, Limits},
    metrics::{Metrics, Protocol},
    reader::{Pieces, ReadError, Reader},
    record::Record,
    rpc::NamespaceClient,
    settings::Settings,
    write::{StageError, Staged, Writer},
};

/// The data path, as S3 and the gRPC `Files` service both see it.
#[derive(Clone)]
pub struct Gateway {
    pub(crate) auth: Arc<Authenticator>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) namespace: Arc<NamespaceClient>,
    pub(crate) reader: Arc<Reader>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) writer: Arc<Writer>,
}

impl Gateway {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn namespace(&self) -> &NamespaceClient {
        &self.namespace
    }

    pub fn key(&self, id: &str) -> Result<Option<Arc<AccessKey>>, AuthError> {
        self.auth.key(id)
    }

    /// Waits until [`Self::key`] can be relied on for a request that needs `right` on `bucket`.
    pub async fn await_current_keys(&self, right: Right, bucket: &str) -> Result<(), AuthError> {
        self.auth.await_current_keys(right, bucket).await
    }

    /// Counts a request until the result is dropped, or refuses it at once.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, Busy> {
        self.limits.admit()
    }

    pub fn record_request(&self, has_failed: bool) {
        self.metrics.record_request(Protocol::S3, has_failed);
    }

    pub async fn find(&self, path: &FilePath) -> Result<Arc<Record>, CallError> {
        self.reader.find(path).await
    }

    /// This counts as demand here.
    pub async fn read(
        &self,
        record: Arc<Record>,
        range: Range<u64>,
        arrived: Instant,
    ) -> Result<Pieces, ReadError> {
        self.reader.read(record, range, arrived).await
    }

    /// Takes in a file, or its part with the number `part`. `data` must end in an error unless it is whole.
    pub async fn stage<E>(
        &self,
        path: FilePath,
        part: Option<u32>,
        expected_size: u64,
        data: impl Stream<Item = Result<Bytes, E>> + Send + Unpin,
    ) -> Result<Staged, StageError<E>> {
        self.writer.stage(path, part, expected_size, data).await
    }

    pub async fn delete(&self, path: &FilePath, condition: &Condition) -> Result<(), CallError> {
        self.writer
            .commit(Change::Delete { path: path.clone(), condition: condition.clone() })
            .await
    }

    pub async fn begin_upload(
        &self,
        path: FilePath,
        headers: Headers,
        scheme: Option<ChecksumScheme>,
    ) -> Result<UploadId, CallError> {
        self.writer.begin_upload(path, headers, scheme).await
    }

    /// No byte is read or written: the file's record names the parts.
    pub async fn complete_upload(
        &self,
        path: FilePath,
        upload: UploadId,
        parts: &[Part],
        metadata: FileMetadata,
        condition: &Condition,
    ) -> Result<File, CallError> {
        let size = parts.iter().map(|part| part.size).sum();
        let file =
            File { path, version: upload.write, size, modified_unix_ms: unix_ms(), metadata };
        let parts = parts.iter().map(|part| (part.number, part.write)).collect();
        let change = Change::CompleteUpload {
            file: file.clone(),
            upload,
            parts,
            condition: condition.clone(),
        };
        self.writer.commit(change).await.map(|()| file)
    }

    pub async fn abort_upload(&self, path: &FilePath, upload: UploadId) -> Result<(), CallError> {
        self.writer.commit(Change::AbortUpload { path: path.clone(), upload }).await
    }
}
