//! Making an object of an upload's parts.

use isobar_node::{CallError, Classified, ErrorKind, Gateway};
use isobar_types::{
    Checksum, ChecksumScheme, File, FileMetadata, FilePath, Part, UploadId, limits::MAX_FILE_BYTES,
};
use md5::{Digest, Md5};
use s3s::{
    S3Request, S3Response, S3Result,
    dto::{
        CompleteMultipartUploadInput as Input, CompleteMultipartUploadOutput as Output,
        CompletedPart, ETag,
    },
    s3_error,
};

use super::{
    common::{Reply, upload_id},
    uploads::part_tag,
};
use crate::{
    checksum::{self, checksums_in, with_checksum},
    conditions,
    errors::{self, failed},
};

/// Every part but the last must be this long.
const LEAST_PART_BYTES: u64 = 5 << 20;

pub(super) async fn complete_multipart_upload(
    gateway: &Gateway,
    request: S3Request<Input>,
) -> Reply<Output> {
    let S3Request { mut input, uri, .. } = request;
    let (path, id) = (errors::path(&input.bucket, &input.key)?, upload_id(&input.upload_id)?);
    let condition = conditions::of_write(input.if_match.take(), input.if_none_match.take())?;
    let listed = input
        .multipart_upload
        .take()
        .and_then(|upload| upload.parts)
        .filter(|parts| !parts.is_empty());
    let listed =
        listed.ok_or_else(|| s3_error!(MalformedXML, "You must specify at least one part"))?;

    let completed = match gateway.namespace().upload(&path, id, true).await {
        Ok((upload, parts)) => {
            let parts = choose(&listed, &parts, upload.scheme)?;
            let checksum = checksum::of_whole(upload.scheme.unwrap_or(checksum::DEFAULT), &parts);
            check_whole(&input, &parts, checksum.as_ref())?;
            let md5 =
                parts.iter().fold(Md5::new(), |md5, part| md5.chain_update(part.md5.to_be_bytes()));
            let md5 = Some(u128::from_be_bytes(md5.finalize().into()));
            let metadata =
                FileMetadata { md5, parts: parts.len() as u32, checksum, headers: upload.headers };
            gateway.complete_upload(path.clone(), id, &parts, metadata, &condition).await
        }
        Err(error) => Err(error),
    };
    let file = match completed {
        Ok(file) => file,
        Err(error) => completed_before(gateway, &path, id, &listed, error).await?,
    };
    let checksum = file.metadata.checksum.as_ref();
    let output = Output {
        location: Some(uri.path().into()),
        bucket: Some(input.bucket),
        key: Some(input.key),
        e_tag: Some(ETag::Strong(file.etag())),
        checksum_type: checksum.map(|checksum| checksum::kind(checksum.scheme)),
        ..Default::default()
    };
    Ok(S3Response::new(with_checksum!(output, checksum, file.metadata.parts)))
}

/// A client whose answer was lost asks again, and must get the same.
async fn completed_before(
    gateway: &Gateway,
    path: &FilePath,
    id: UploadId,
    listed: &[CompletedPart],
    failure: CallError,
) -> S3Result<File> {
    if failure.kind() == ErrorKind::NoUpload
        && let Ok(record) = gateway.find(path).await
        && record.file.version == id.write
        && choose(listed, &record.parts, None).is_ok_and(|chosen| chosen == record.parts)
    {
        return Ok(record.file.clone());
    }
    Err(failed(failure))
}

/// The uploaded parts that the client has listed, if it has described each rightly.
fn choose(
    listed: &[CompletedPart],
    uploaded: &[Part],
    scheme: Option<ChecksumScheme>,
) -> S3Result<Vec<Part>> {
    if !listed.is_sorted_by(|a, b| a.part_number < b.part_number) {
        return Err(s3_error!(InvalidPartOrder, "The list of parts was not in ascending order."));
    }
    let is_composite = scheme.is_some_and(|scheme| scheme.is_composite);
    let mut chosen: Vec<Part> = Vec::new();
    for listed in listed {
        let (Some(number), Some(tag)) = (listed.part_number, &listed.e_tag) else {
            return Err(s3_error!(MalformedXML, "Every part needs its number and its ETag"));
        };
        let found = uploaded
            .binary_search_by_key(&number, |part| part.number as i32)
            .ok()
            .map(|index| &uploaded[index]);
        let matches = |part: &&Part| {
            part_tag(part).weak_cmp(tag)
                && checksums_in!(listed).all(|(algorithm, text)| {
                    checksum::of_part(part, algorithm)
                        .is_some_and(|known| checksum::encode(known, 0) == text)
                })
        };
        let part = found.filter(matches).ok_or_else(|| {
            s3_error!(
                InvalidPart,
                "Part {number} was not uploaded, or its ETag or checksum does not match"
            )
        })?;
        if is_composite && checksums_in!(listed).next().is_none() {
            return Err(s3_error!(
                InvalidRequest,
                "The upload has a composite checksum, and that of part {number} is missing"
            ));
        }
        if is_composite && part.number as usize != chosen.len() + 1 {
            return Err(s3_error!(
                InvalidPartOrder,
                "With a composite checksum, parts must be numbered from 1 without gaps"
            ));
        }
        chosen.push(part.clone());
    }
    match chosen.iter().rev().skip(1).find(|part| part.size < LEAST_PART_BYTES) {
        Some(part) => Err(s3_error!(
            EntityTooSmall,
            "Part {} is under 5 MiB, and is not the last",
            part.number
        )),
        None => Ok(chosen),
    }
}

/// Checks what the client says of the whole object.
fn check_whole(input: &Input, parts: &[Part], known: Option<&Checksum>) -> S3Result<()> {
    let size: u64 = parts.iter().map(|part| part.size).sum();
    if size > MAX_FILE_BYTES {
        return Err(s3_error!(
            EntityTooLarge,
            "An object may have at most {} GiB",
            MAX_FILE_BYTES >> 30
        ));
    }
    if input.mpu_object_size.is_some_and(|claimed| claimed != size as i64) {
        return Err(s3_error!(
            InvalidRequest,
            "x-amz-mp-object-size is not the parts' {size} bytes"
        ));
    }
    if input.checksum_type.is_some()
        && input.checksum_type != known.map(|known| checksum::kind(known.scheme))
    {
        return Err(s3_error!(BadDigest, "The upload was created with another checksum type"));
    }
    for (algorithm, text) in checksums_in!(input) {
        let (value, count) =
            text.split_once('-').map_or((text, None), |(value, count)| (value, Some(count)));
        let (value, header) = (checksum::decode(algorithm, value)?, checksum::header(algorithm));
        let Some(known) = known.filter(|known| known.scheme.algorithm == algorithm) else {
            return Err(s3_error!(
                InvalidRequest,
                "The upload was not created with the algorithm of {header}"
            ));
        };
        if known.value != value || count.is_some_and(|count| count != parts.len().to_string()) {
            return Err(s3_error!(
                BadDigest,
                "The {header} you specified did not match the calculated checksum."
            ));
        }
    }
    Ok(())
}
