//! Copies. Chunks are never shared between files, so a copy is a read and a write at this node.

use std::{ops, sync::Arc, time::Instant};

use isobar_node::{Gateway, Record};
use isobar_types::Right;
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::{
    common::{Reply, find},
    uploads::{PendingPart, part_tag},
};
use crate::{
    access,
    body::{IncomingBody, MAX_BYTES},
    checksum::{self, with_checksum},
    conditions::{self, ReadConditions},
    errors::{self, failed, unmet},
    headers::{self, text},
    time::timestamp,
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
        source($gateway, &$request, conditions)
    }};
}

pub(super) async fn copy_object(
    gateway: &Gateway,
    request: S3Request<CopyObjectInput>,
) -> Reply<CopyObjectOutput> {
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
        MetadataDirective::REPLACE => headers::to_keep(&request.uri, &request.headers)?,
        MetadataDirective::COPY if path == original.path && chosen.is_none() => {
            return Err(s3_error!(
                InvalidRequest,
                "This copy request is illegal because it is trying to copy an object to itself without changing it"
            ));
        }
        MetadataDirective::COPY => original.metadata.headers.clone(),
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
    let scheme =
        original.metadata.checksum.as_ref().map_or(checksum::DEFAULT, |checksum| checksum.scheme);

    let body = read(gateway, record.clone(), 0..original.size).await?;
    let (staged, mut checksums) =
        body.stage(gateway, path, None, chosen.unwrap_or(scheme.algorithm)).await?;
    let file = staged.commit(checksums.pop(), kept, &condition).await.map_err(failed)?;
    let checksum = file.metadata.checksum.as_ref();
    let result = CopyObjectResult {
        e_tag: Some(ETag::Strong(file.etag())),
        last_modified: Some(timestamp(file.modified_unix_ms)),
        checksum_type: checksum.map(|checksum| checksum::kind(checksum.scheme)),
        ..Default::default()
    };
    let copy_object_result = Some(with_checksum!(result, checksum, 0));
    Ok(S3Response::new(CopyObjectOutput { copy_object_result, ..Default::default() }))
}

pub(super) async fn upload_part_copy(
    gateway: &Gateway,
    request: S3Request<UploadPartCopyInput>,
) -> Reply<UploadPartCopyOutput> {
    let input = &request.input;
    let pending =
        PendingPart::find(gateway, &input.bucket, &input.key, &input.upload_id, input.part_number)
            .await?;
    let record = source!(gateway, request).await?;
    let range = parse_range(input.copy_source_range.as_deref(), record.file.size)?;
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
    conditions: ReadConditions,
) -> S3Result<Arc<Record>> {
    let source = parse_source(text(&request.headers, "x-amz-copy-source").unwrap_or_default())?;
    let CopySource::Bucket { bucket, key, version_id } = &source else {
        return Err(s3_error!(NotImplemented, "Isobar does not support access points"));
    };
    access::check(request, Right::Read, &errors::bucket(bucket)?)?;
    let record = find(gateway, bucket, key, version_id.as_deref()).await?;
    if conditions.is_unchanged(&record.file)? { Err(unmet()) } else { Ok(record) }
}

/// S3 reads `+` here as a space, as in a query, and s3s does not.
fn parse_source(header: &str) -> S3Result<CopySource> {
    CopySource::parse(&header.replace('+', "%20"))
        .map_err(|_| s3_error!(InvalidArgument, "x-amz-copy-source must be of the form bucket/key"))
}

fn parse_range(header: Option<&str>, size: u64) -> S3Result<ops::Range<u64>> {
    Ok(match header.map(Range::parse) {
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
    })
}

async fn read(
    gateway: &Gateway,
    record: Arc<Record>,
    range: ops::Range<u64>,
) -> S3Result<IncomingBody> {
    let size = range.end - range.start;
    if size > MAX_BYTES {
        return Err(s3_error!(InvalidRequest, "One request may copy 5 GiB: copy this in parts"));
    }
    Ok(IncomingBody::of_copy(
        gateway.read(record, range, Instant::now()).await.map_err(failed)?,
        size,
    ))
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_source_names_the_same_key_however_its_spaces_are_written(
            key in r"([a +%/?]|%2B|%20|\?versionId=|.){1,12}",
            slash in "/?",
            space in r"\+|%20",
            version in prop::option::of("null"),
        ) {
            let escaped = utf8_percent_encode(&key, NON_ALPHANUMERIC).to_string().replace("%20", &space);
            let query = version.as_ref().map(|id| format!("?versionId={id}")).unwrap_or_default();
            prop_assert_eq!(
                parse_source(&format!("{slash}media/{escaped}{query}")).unwrap(),
                CopySource::Bucket { bucket: "media".into(), key: key.into(), version_id: version.map(Into::into) }
            );
        }

        #[test]
        fn a_range_to_copy_has_both_ends_and_lies_within_the_source(
            first in prop::option::of(0..12u64),
            last in prop::option::of(prop_oneof![0..12u64, Just(u64::MAX)]),
            size in 0..12u64,
        ) {
            let spell = |end: Option<u64>| end.map(|end| end.to_string()).unwrap_or_default();
            let range = parse_range(Some(&format!("bytes={}-{}", spell(first), spell(last))), size);
            let ends = first.zip(last).filter(|&(first, last)| first <= last && last < size);
            prop_assert_eq!(range.ok(), ends.map(|(first, last)| first..last + 1));
        }
    }
}
