//! What a node asks in order to read: a file's record, listings, and the state of an upload.

use isobar_catalog::{Error, Group, Refusal, View};
use isobar_daemon::wire::Wire;
use isobar_proto::{Malformed, name, upload_id, v1};
use isobar_types::{BucketName, Chunk, File, FilePath, Headers, Part, Query, Rules, Session};

use super::{callers, error::RequestError};
use crate::leader::{Leader, Leadership};

const FILES_PER_PAGE: usize = 1000;

/// Holds a file with its chunks, its group and its bucket's rules, as of one moment.
pub(super) struct FileRecords {
    pub(super) file: File,
    pub(super) parts: Vec<Part>,
    pub(super) chunks: Vec<Chunk>,
    pub(super) group: Group,
    pub(super) rules: Rules,
}

pub(super) fn find(view: &View, path: FilePath) -> Result<Result<FileRecords, Refusal>, Error> {
    let Some(bucket) = view.bucket(&path.bucket())? else {
        return Ok(Err(Refusal::NoBucket(path.bucket())));
    };
    let Some(file) = view.file(&path)? else { return Ok(Err(Refusal::NoFile(path))) };
    let group = view.group(&file.group())?.ok_or(Error::Damaged("a file has no group"))?;
    let (parts, chunks) = view.contents(&file)?;
    Ok(Ok(FileRecords { file, parts, chunks, group, rules: bucket.rules }))
}

pub(super) async fn lookup(
    leadership: &Leadership,
    request: v1::LookupRequest,
) -> Result<v1::LookupResponse, RequestError> {
    let leader = leadership.presumed().await?;
    let session = callers::session(&leader, request.caller)?;
    let found = lease_and_find(&leader, session, &request).await;
    // No later leader changes a file while the caller's lease runs, so a leased record is
    // current even if this one has been deposed. That saves asking the majority.
    if !(request.has_lease && found.as_ref().is_ok_and(|found| found.leased)) {
        leader.catalog.confirm().await?;
    }
    found
}

async fn lease_and_find(
    leader: &Leader,
    session: Session,
    request: &v1::LookupRequest,
) -> Result<v1::LookupResponse, RequestError> {
    let path: FilePath = name(&request.path)?;
    let _permit = leader.lookups.acquire().await;
    let leased = leader.leases.grant(session.node, request.lease_epoch, &path);
    let FileRecords { file, parts, chunks, group, rules } =
        leader.catalog.read(|view| find(view, path)).await??;
    let guest_limit = {
        let nodes = leader.nodes.lock();
        let is_allowed =
            nodes.node(session.node).is_some_and(|node| !rules.forbidden.contains(&node.site));
        // To keep a promise about waiting, the planner must hear of every reader.
        let is_wanted = rules.max_wait_us.is_none() && !nodes.controls().paused;
        if is_allowed && is_wanted { rules.maximum() as u32 } else { 0 }
    };
    Ok(v1::LookupResponse {
        guest_limit,
        parts: parts.iter().map(Into::into).collect(),
        file: Some((&file).into()),
        chunks: chunks.iter().map(Into::into).collect(),
        plan: Some(leader.targets.plan(&group, &rules).to_wire()),
        leased,
    })
}

pub(super) async fn list_files(
    leadership: &Leadership,
    request: v1::ListFilesRequest,
) -> Result<v1::ListResponse, RequestError> {
    let list = request.list.ok_or(Malformed::Field("list"))?;
    let bucket: BucketName = name(&list.bucket)?;
    let (leader, _) = callers::check_caller(leadership, request.caller).await?;
    let page = leader.catalog.read(move |view| match view.bucket(&bucket)? {
        Some(_) => Ok(Ok(view.files(&bucket, &list.prefix, &list.after, FILES_PER_PAGE)?)),
        None => Ok(Err(Refusal::NoBucket(bucket))),
    });
    Ok(v1::ListResponse { files: page.await??.iter().map(Into::into).collect() })
}

/// Returns a page of files or uploads, with their folders.
pub(super) async fn browse(
    leadership: &Leadership,
    request: v1::BrowseRequest,
) -> Result<v1::BrowseResponse, RequestError> {
    let (leader, _) = callers::check_caller(leadership, request.caller).await?;
    let v1::BrowseRequest {
        bucket, prefix, delimiter, after, limit, uploads, after_upload, ..
    } = request;
    let bucket: BucketName = name(&bucket)?;
    let after_upload = after_upload.as_deref().map(upload_id).transpose()?;
    let query = Query { prefix, delimiter, after, limit: FILES_PER_PAGE.min(limit as usize) };
    let read = leader.catalog.read(move |view| {
        let Some(found) = view.bucket(&bucket)? else { return Ok(Err(Refusal::NoBucket(bucket))) };
        let mut response =
            v1::BrowseResponse { region: found.creation.region, ..Default::default() };
        (response.folders, response.has_more) = if uploads {
            let page = view.browse_uploads(&bucket, &query, after_upload)?;
            let bare = |upload| v1::Upload { headers: Headers::new(), ..v1::Upload::from(upload) };
            response.uploads = page.items.iter().map(bare).collect();
            (page.folders, page.has_more)
        } else {
            let page = view.browse_files(&bucket, &query)?;
            let bare = |file| v1::File { headers: Headers::new(), ..v1::File::from(file) };
            response.files = page.items.iter().map(bare).collect();
            (page.folders, page.has_more)
        };
        Ok(Ok(response))
    });
    Ok(read.await??)
}

pub(super) async fn find_upload(
    leadership: &Leadership,
    request: v1::FindUploadRequest,
) -> Result<v1::FindUploadResponse, RequestError> {
    let (leader, _) = callers::check_caller(leadership, request.caller).await?;
    let (path, id): (FilePath, _) = (name(&request.path)?, upload_id(&request.id)?);
    let read = leader.catalog.read(move |view| {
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
    Ok(read.await??)
}
