//! Copies. Chunks are never shared between files, so a copy is a read and a write at this node.

use std::{ops, sync::Arc, time::Instant};

use isobar_node::{Gateway, Record};
use isobar_types::Right;
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::{
    Answer,
    read::find,
    uploads::{Pending, part_tag},
};
use crate::{
    access,
    body::{Intake, MAX_BYTES},
    checksum::{self, with_checksum},
    conditions::{self, ReadConditions},
    errors::{self, failed, unmet},
    headers::{self, text},
    timestamp,
};

/// The two inputs are of different types, with the same fields.
macro_rules! source {
    ($gateway:ident, $request:ident) => {{
        let input = &$request.input;
        let conditions = ReadConditions {
            if_match: input.copy_source_if_match.clone(),
            if_none_match: input.copy_source_if_none_match.clone(),
            if_modified_since: input.copy_source_if_modified_since.clone(),
            if_unmodified_since: input.copy_source_if_unmodified_since.clone(),
        };
        source($gateway, &$request, &input.copy_source, conditions)
    }};
}

pub(super) async fn copy_object(
    gateway: &Gateway,
    request: S3Request<CopyObjectInput>,
) -> Answer<CopyObjectOutput> {
    let (record, input) = (source!(gateway, request).await?, &request.input);
    let (original, path) = (&record.file, errors::path(&input.bucket, &input.key)?);
    let chosen = input
        .checksum_algorithm
        .as_ref()
        .map(|name| checksum::algorithm(name.as_str()))
        .transpose()?;
    let kept = match input
        .metadata_directive
        .as_ref()
        .map_or(MetadataDirective::COPY, |given| given.as_str())
    {
        MetadataDirective::REPLACE => headers::to_keep(&request, input.metadata.as_ref())?,
        MetadataDirective::COPY if path == original.path && chosen.is_none() => {
            return Err(s3_error!(
                InvalidRequest,
                "This copy request is illegal because it is trying to copy an object to itself without changing it"
            ));
        }
        MetadataDirective::COPY => original.details.headers.clone(),
        _ => return Err(s3_error!(InvalidArgument, "Unknown metadata directive.")),
    };
    // s3s does not read these two for a copy.
    let [if_match, if_none_match] = ["if-match", "if-none-match"].map(|name| {
        text(&request.headers, name)
            .map(str::parse)
            .transpose()
            .map_err(|_| s3_error!(InvalidArgument, "{name} is malformed"))
    });
    let condition = conditions::of_write(if_match?, if_none_match?)?;
    let recipe =
        original.details.checksum.as_ref().map_or(checksum::DEFAULT, |checksum| checksum.recipe);

    let intake = read(gateway, record.clone(), 0..original.size).await?;
    let (staged, mut checksums) =
        intake.stage(gateway, path, None, chosen.unwrap_or(recipe.algorithm)).await?;
    let file = staged.commit(checksums.pop(), kept, &condition).await.map_err(failed)?;
    let checksum = file.details.checksum.as_ref();
    let result = CopyObjectResult {
        e_tag: Some(ETag::Strong(file.tag())),
        last_modified: Some(timestamp(file.modified_unix_ms)),
        checksum_type: checksum.map(|checksum| checksum::kind(checksum.recipe)),
        ..Default::default()
    };
    let copy_object_result = Some(with_checksum!(result, checksum, 0));
    Ok(S3Response::new(CopyObjectOutput { copy_object_result, ..Default::default() }))
}

pub(super) async fn upload_part_copy(
    gateway: &Gateway,
    request: S3Request<UploadPartCopyInput>,
) -> Answer<UploadPartCopyOutput> {
    let input = &request.input;
    let pending =
        Pending::find(gateway, &input.bucket, &input.key, &input.upload_id, input.part_number)
            .await?;
    let record = source!(gateway, request).await?;
    let size = record.file.size;
    let range = match input.copy_source_range.as_deref().map(Range::parse) {
        None => 0..size,
        Some(Ok(Range::Int { first, last: Some(last) })) if last < size => first..last + 1,
        Some(Ok(Range::Int { last: Some(_), .. })) => {
            return Err(s3_error!(
                InvalidRange,
                "The range is not valid for a source object of {size} bytes"
            ));
        }
        Some(_) => {
            return Err(s3_error!(
                InvalidArgument,
                "x-amz-copy-source-range must be of the form bytes=first-last"
            ));
        }
    };
    let (part, checksum) = pending.take(gateway, read(gateway, record, range).await?).await?;
    let result = CopyPartResult {
        e_tag: Some(part_tag(&part)),
        last_modified: Some(timestamp(part.modified_unix_ms)),
        ..Default::default()
    };
    let copy_part_result = Some(with_checksum!(result, checksum.as_ref(), 0));
    Ok(S3Response::new(UploadPartCopyOutput { copy_part_result, ..Default::default() }))
}

async fn source<T: Sync>(
    gateway: &Gateway,
    request: &S3Request<T>,
    source: &CopySource,
    conditions: ReadConditions,
) -> S3Result<Arc<Record>> {
    let CopySource::Bucket { bucket, key, version_id } = source else {
        return Err(s3_error!(NotImplemented, "Isobar does not support access points"));
    };
    access::check(request, Right::Read, &errors::bucket(bucket)?)?;
    let record = find(gateway, bucket, key, version_id.as_deref()).await?;
    if conditions.is_unchanged(&record.file)? { Err(unmet()) } else { Ok(record) }
}

async fn read(gateway: &Gateway, record: Arc<Record>, range: ops::Range<u64>) -> S3Result<Intake> {
    let size = range.end - range.start;
    if size > MAX_BYTES {
        return Err(s3_error!(InvalidRequest, "One request may copy 5 GiB: copy this in parts"));
    }
    Ok(Intake::of_copy(gateway.read(record, range, Instant::now()).await.map_err(failed)?, size))
}
