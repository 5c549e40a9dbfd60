//! Buckets, listings and uploads, which the node asks the leader for and does not cache.

use std::sync::Arc;

use isobar_proto::{collect, required, v1};
use isobar_types::{BucketName, File, FilePath, Page, Part, Query, Upload, UploadId};

use super::coordinator::{CoordinatorClient, RetryPolicy};
use crate::{cluster::SessionTracker, error::CallError};

/// Lists and finds names in the catalog, and makes and removes buckets.
pub struct NamespaceClient {
    pub(crate) coordinator: Arc<CoordinatorClient>,
    pub(crate) session: Arc<SessionTracker>,
}

impl NamespaceClient {
    pub async fn files(&self, bucket: &BucketName, query: &Query) -> Result<Page<File>, CallError> {
        let found = self.browse(browsing(bucket, query)).await?;
        Ok(Page { items: collect(found.files)?, folders: found.folders, has_more: found.has_more })
    }

    pub async fn uploads(
        &self,
        bucket: &BucketName,
        query: &Query,
        after: Option<UploadId>,
    ) -> Result<Page<Upload>, CallError> {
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

    pub async fn upload(
        &self,
        path: &FilePath,
        id: UploadId,
        with_parts: bool,
    ) -> Result<(Upload, Vec<Part>), CallError> {
        let request = &v1::FindUploadRequest {
            caller: Some(self.session.current()?.into()),
            path: path.as_str().into(),
            id: id.to_bytes(),
            with_parts,
        };
        let found = self
            .coordinator
            .call(RetryPolicy::USUAL, |mut client| async move {
                client.find_upload(request.clone()).await
            })
            .await?;
        Ok((required(found.upload, "upload")?, collect(found.parts)?))
    }

    /// Every bucket, with when it was created.
    pub async fn buckets(&self) -> Result<Vec<(BucketName, u64)>, CallError> {
        let list = self
            .coordinator
            .call_admin(RetryPolicy::USUAL, |mut client| async move {
                client.list_buckets(v1::Empty {}).await
            })
            .await?;
        let buckets = list.buckets.iter();
        buckets
            .map(|bucket| Ok((isobar_proto::name(&bucket.name)?, bucket.created_unix_ms)))
            .collect()
    }

    /// The S3 region that the bucket was created with.
    pub async fn region(&self, bucket: &BucketName) -> Result<String, CallError> {
        Ok(self.browse(browsing(bucket, &Query::default())).await?.region)
    }

    pub async fn create_bucket(&self, name: &BucketName, region: &str) -> Result<(), CallError> {
        let request = &v1::BucketRequest {
            name: name.to_string(),
            s3_region: region.into(),
            ..Default::default()
        };
        self.coordinator
            .call_admin(RetryPolicy::USUAL, |mut client| async move {
                client.create_bucket(request.clone()).await
            })
            .await
            .map(drop)
    }

    pub async fn remove_bucket(&self, name: &BucketName) -> Result<(), CallError> {
        let request = &v1::BucketRequest { name: name.to_string(), ..Default::default() };
        self.coordinator
            .call_admin(RetryPolicy::USUAL, |mut client| async move {
                client.remove_bucket(request.clone()).await
            })
            .await
            .map(drop)
    }

    /// One page of the gRPC listing, which is passed to the client as it is.
    pub(crate) async fn list(&self, list: v1::ListRequest) -> Result<v1::ListResponse, CallError> {
        let caller = Some(self.session.current()?.into());
        let request = &v1::ListFilesRequest { caller, list: Some(list) };
        self.coordinator
            .call(RetryPolicy::USUAL, |mut client| async move {
                client.list_files(request.clone()).await
            })
            .await
    }

    async fn browse(&self, request: v1::BrowseRequest) -> Result<v1::BrowseResponse, CallError> {
        let request =
            &v1::BrowseRequest { caller: Some(self.session.current()?.into()), ..request };
        self.coordinator
            .call(
                RetryPolicy::USUAL,
                |mut client| async move { client.browse(request.clone()).await },
            )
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
