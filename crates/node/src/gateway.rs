//! The node as another protocol's front end uses it. Checking rights is left to that front end.

use std::{ops::Range, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::Stream;
use isobar_proto::{
    Line, collect, required, sized,
    v1::{
        self,
        admin_client::AdminClient,
        commit_request::{AbortUpload, Change, CompleteUpload},
    },
};
use isobar_types::{
    AccessKey, BucketName, Condition, Details, File, FilePath, Headers, Page, Part, Query, Recipe,
    Right, Upload, UploadId, unix_ms,
};
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Response, Status};

use crate::{Node, Pieces, Record, Settings, Staged, coordinator::Patience, metrics::Protocol};

#[derive(Clone)]
pub struct Gateway(pub(crate) Arc<Node>);

impl Gateway {
    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub fn key(&self, id: &str) -> Result<Option<Arc<AccessKey>>, Status> {
        self.0.key(id)
    }

    /// Waits until [`Self::key`] can be relied on for a request that needs `right` on `bucket`.
    pub async fn await_current_keys(&self, right: Right, bucket: &str) -> Result<(), Status> {
        self.0.await_current_keys(right, bucket).await
    }

    /// Counts a request until the result is dropped, or refuses it at once.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.0.admit()
    }

    pub fn note_request(&self, has_failed: bool) {
        self.0.metrics.note_request(Protocol::S3, has_failed);
    }

    pub async fn find(&self, path: &FilePath) -> Result<Arc<Record>, Status> {
        self.0.record(path, None).await
    }

    /// This counts as demand here.
    pub async fn read(
        &self,
        record: Arc<Record>,
        range: Range<u64>,
        arrived: Instant,
    ) -> Result<Pieces, Status> {
        self.0.count_read(&record, &range);
        self.0.read(record, range, arrived).await
    }

    /// Takes in a file, or its part with the number `part`. `data` must end in an error unless it is whole.
    pub async fn stage(
        &self,
        path: FilePath,
        part: Option<u32>,
        expected_size: u64,
        data: impl Stream<Item = Result<Bytes, Status>> + Send + Unpin,
    ) -> Result<Staged, Status> {
        self.0.stage(path, part, expected_size, data).await
    }

    pub async fn delete(&self, path: &FilePath, condition: &Condition) -> Result<(), Status> {
        self.0.delete(path, condition).await
    }

    pub async fn files(&self, bucket: &BucketName, query: &Query) -> Result<Page<File>, Status> {
        let found = self.browse(browsing(bucket, query)).await?;
        Ok(Page { items: collect(found.files)?, folders: found.folders, has_more: found.has_more })
    }

    pub async fn uploads(
        &self,
        bucket: &BucketName,
        query: &Query,
        after: Option<UploadId>,
    ) -> Result<Page<Upload>, Status> {
        let after_upload = after.map(UploadId::to_bytes);
        let found = self
            .browse(v1::BrowseRequest { uploads: true, after_upload, ..browsing(bucket, query) })
            .await?;
        Ok(Page {
            items: collect(found.uploads)?,
            folders: found.folders,
            has_more: found.has_more,
        })
    }

    pub async fn begin_upload(
        &self,
        path: FilePath,
        headers: Headers,
        recipe: Option<Recipe>,
    ) -> Result<UploadId, Status> {
        let write = self.0.ledger.begin_write()?;
        let id = UploadId { began_unix_ms: unix_ms(), write: write.id() };
        let upload = Upload { path, id, headers, recipe };
        self.0.commit(&write, &Change::BeginUpload((&upload).into())).await.map(|()| id)
    }

    pub async fn upload(
        &self,
        path: &FilePath,
        id: UploadId,
        with_parts: bool,
    ) -> Result<(Upload, Vec<Part>), Status> {
        let caller = self.0.ledger.standing()?.caller();
        let request = || v1::FindUploadRequest {
            caller,
            path: path.as_str().into(),
            id: id.to_bytes(),
            with_parts,
        };
        let found = self
            .0
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.find_upload(request()).await });
        let found = found.await?;
        Ok((required(found.upload, "upload")?, collect(found.parts)?))
    }

    /// No byte is read or written: the file's record names the parts.
    pub async fn complete_upload(
        &self,
        path: FilePath,
        id: UploadId,
        parts: &[Part],
        details: Details,
        condition: &Condition,
    ) -> Result<File, Status> {
        let size = parts.iter().map(|part| part.size).sum();
        let file = File { path, version: id.write, size, modified_unix_ms: unix_ms(), details };
        let change = Change::CompleteUpload(CompleteUpload {
            file: Some((&file).into()),
            upload: id.to_bytes(),
            parts: parts.iter().map(|part| (part.number, part.write.to_bytes().into())).collect(),
        });
        self.0.commit_if(&self.0.ledger.begin_write()?, &change, condition).await.map(|()| file)
    }

    pub async fn abort_upload(&self, path: &FilePath, id: UploadId) -> Result<(), Status> {
        let change =
            Change::AbortUpload(AbortUpload { path: path.as_str().into(), upload: id.to_bytes() });
        self.0.commit(&self.0.ledger.begin_write()?, &change).await
    }

    /// Each with when it was created.
    pub async fn buckets(&self) -> Result<Vec<(BucketName, u64)>, Status> {
        let list = self
            .0
            .administer(|mut client| async move { client.list_buckets(v1::Empty {}).await })
            .await?;
        list.buckets
            .iter()
            .map(|bucket| Ok((isobar_proto::name(&bucket.name)?, bucket.created_unix_ms)))
            .collect()
    }

    /// That the bucket was created with.
    pub async fn region(&self, bucket: &BucketName) -> Result<String, Status> {
        Ok(self.browse(browsing(bucket, &Query::default())).await?.region)
    }

    pub async fn create_bucket(&self, name: &BucketName, region: &str) -> Result<(), Status> {
        let request = || v1::BucketRequest {
            name: name.to_string(),
            s3_region: region.into(),
            ..Default::default()
        };
        self.0
            .administer(|mut client| async move { client.create_bucket(request()).await })
            .await
            .map(drop)
    }

    pub async fn remove_bucket(&self, name: &BucketName) -> Result<(), Status> {
        let request = || v1::BucketRequest { name: name.to_string(), ..Default::default() };
        self.0
            .administer(|mut client| async move { client.remove_bucket(request()).await })
            .await
            .map(drop)
    }

    async fn browse(&self, request: v1::BrowseRequest) -> Result<v1::BrowseResponse, Status> {
        let request = &v1::BrowseRequest { caller: self.0.ledger.standing()?.caller(), ..request };
        self.0
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.browse(request.clone()).await })
            .await
    }
}

fn browsing(bucket: &BucketName, query: &Query) -> v1::BrowseRequest {
    let Query { prefix, delimiter, after, limit } = query.clone();
    v1::BrowseRequest {
        bucket: bucket.to_string(),
        prefix,
        delimiter,
        after,
        limit: limit as u32,
        ..Default::default()
    }
}

impl Node {
    pub(crate) async fn administer<T, F>(
        &self,
        call: impl Fn(AdminClient<Line>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.coordinator.call(Patience::USUAL, |line| call(sized!(AdminClient::new(line)))).await
    }
}
