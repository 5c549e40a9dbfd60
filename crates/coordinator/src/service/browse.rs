//! Listings with folders, and the state of an upload.

use isobar_catalog::Refusal;
use isobar_proto::{name, upload_id, v1};
use isobar_types::{BucketName, FilePath, Headers, Query};
use tonic::Status;

use super::refused;
use crate::leader::Leader;

pub(super) const LIST_PAGE: usize = 1000;

pub(super) async fn page(
    leader: &Leader,
    request: v1::BrowseRequest,
) -> Result<v1::BrowseResponse, Status> {
    let v1::BrowseRequest {
        bucket, prefix, delimiter, after, limit, uploads, after_upload, ..
    } = request;
    let bucket: BucketName = name(&bucket)?;
    let after_upload = after_upload.as_deref().map(upload_id).transpose()?;
    let query = Query { prefix, delimiter, after, limit: LIST_PAGE.min(limit as usize) };
    let read = leader.consensus.read(move |view| {
        let Some(found) = view.bucket(&bucket)? else { return Ok(Err(Refusal::NoBucket(bucket))) };
        let mut answer = v1::BrowseResponse { region: found.origin.region, ..Default::default() };
        (answer.folders, answer.has_more) = if uploads {
            let page = view.browse_uploads(&bucket, &query, after_upload)?;
            let bare = |upload| v1::Upload { headers: Headers::new(), ..v1::Upload::from(upload) };
            answer.uploads = page.items.iter().map(bare).collect();
            (page.folders, page.has_more)
        } else {
            let page = view.browse_files(&bucket, &query)?;
            let bare = |file| v1::File { headers: Headers::new(), ..v1::File::from(file) };
            answer.files = page.items.iter().map(bare).collect();
            (page.folders, page.has_more)
        };
        Ok(Ok(answer))
    });
    read.await?.map_err(refused)
}

pub(super) async fn upload(
    leader: &Leader,
    request: v1::FindUploadRequest,
) -> Result<v1::FindUploadResponse, Status> {
    let (path, id): (FilePath, _) = (name(&request.path)?, upload_id(&request.id)?);
    let read = leader.consensus.read(move |view| {
        if view.bucket(&path.bucket())?.is_none() {
            return Ok(Err(Refusal::NoBucket(path.bucket())));
        }
        let Some(upload) = view.upload(&path, id)? else { return Ok(Err(Refusal::NoUpload)) };
        let parts = if request.with_parts { view.parts(id.write)? } else { Vec::new() };
        Ok(Ok(v1::FindUploadResponse {
            upload: Some((&upload).into()),
            parts: parts.iter().map(Into::into).collect(),
        }))
    });
    read.await?.map_err(refused)
}
