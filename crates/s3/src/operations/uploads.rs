//! Beginning an upload, adding parts to it at any node, and giving it up.

use isobar_node::Gateway;
use isobar_types::{self as types, Upload, UploadId};
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::{
    Answer,
    listing::page_size,
    ownership::{initiator, owner},
};
use crate::{
    body::Intake,
    checksum::{self, with_checksum},
    errors::{self, failed},
    headers, timestamp,
};

const MAX_PARTS: u32 = 10_000;

pub(super) fn part_number(number: i32) -> S3Result<u32> {
    let valid = u32::try_from(number).ok().filter(|number| (1..=MAX_PARTS).contains(number));
    valid.ok_or_else(|| {
        s3_error!(
            InvalidArgument,
            "Part number must be an integer between 1 and {MAX_PARTS}, inclusive"
        )
    })
}

pub(super) fn upload_id(text: &str) -> S3Result<UploadId> {
    UploadId::parse(text)
        .ok_or_else(|| s3_error!(NoSuchUpload, "The specified upload does not exist"))
}

pub(super) fn part_tag(part: &types::Part) -> ETag {
    ETag::Strong(format!("{:032x}", part.md5))
}

/// A part that is yet to arrive, of an upload that exists.
pub(super) struct Pending {
    upload: Upload,
    number: u32,
}

impl Pending {
    pub(super) async fn find(
        gateway: &Gateway,
        bucket: &str,
        key: &str,
        id: &str,
        number: i32,
    ) -> S3Result<Self> {
        let number = part_number(number)?;
        let (upload, _) = gateway
            .upload(&errors::path(bucket, key)?, upload_id(id)?, false)
            .await
            .map_err(failed)?;
        Ok(Self { upload, number })
    }

    /// Returns the part, and the checksum that its client has asked for, if any.
    pub(super) async fn take(
        self,
        gateway: &Gateway,
        intake: Intake,
    ) -> S3Result<(types::Part, Option<types::Checksum>)> {
        let Self { upload: Upload { path, id, recipe, .. }, number } = self;
        let (expected, given) = (recipe.map(|recipe| recipe.algorithm), intake.algorithm());
        if let Some((expected, given)) =
            expected.zip(given).filter(|(expected, given)| expected != given)
        {
            return Err(s3_error!(
                InvalidRequest,
                "Checksum Type mismatch occurred: the upload has {expected:?}, and the part {given:?}"
            ));
        }
        let algorithm = expected.unwrap_or(checksum::DEFAULT.algorithm);
        let (staged, checksums) = intake.stage(gateway, path, Some(number), algorithm).await?;
        let shown = given.or(expected).and(checksums.first().cloned());
        Ok((staged.commit_part(id, number, checksums).await.map_err(failed)?, shown))
    }
}

pub(super) async fn create_multipart_upload(
    gateway: &Gateway,
    request: S3Request<CreateMultipartUploadInput>,
) -> Answer<CreateMultipartUploadOutput> {
    let kept = headers::to_keep(&request.uri, &request.headers)?;
    let CreateMultipartUploadInput { bucket, key, checksum_algorithm, checksum_type, .. } =
        request.input;
    let recipe = checksum::recipe(checksum_algorithm.as_ref(), checksum_type.as_ref())?;
    let id =
        gateway.begin_upload(errors::path(&bucket, &key)?, kept, recipe).await.map_err(failed)?;
    Ok(S3Response::new(CreateMultipartUploadOutput {
        bucket: Some(bucket),
        key: Some(key),
        upload_id: Some(id.to_string()),
        checksum_algorithm: recipe.map(|recipe| checksum::name(recipe.algorithm)),
        checksum_type: recipe.map(checksum::kind),
        ..Default::default()
    }))
}

pub(super) async fn upload_part(
    gateway: &Gateway,
    mut request: S3Request<UploadPartInput>,
) -> Answer<UploadPartOutput> {
    let body = request.input.body.take();
    let (intake, input) = (Intake::of_request(&request, body)?, request.input);
    let pending =
        Pending::find(gateway, &input.bucket, &input.key, &input.upload_id, input.part_number)
            .await?;
    let (part, checksum) = pending.take(gateway, intake).await?;
    let output = UploadPartOutput { e_tag: Some(part_tag(&part)), ..Default::default() };
    Ok(S3Response::new(with_checksum!(output, checksum.as_ref(), 0)))
}

pub(super) async fn list_parts(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListPartsInput>,
) -> Answer<ListPartsOutput> {
    let (path, id) = (errors::path(&input.bucket, &input.key)?, upload_id(&input.upload_id)?);
    let (after, limit) = (input.part_number_marker.unwrap_or(0), page_size(input.max_parts)?);
    let (Upload { recipe, .. }, parts) = gateway.upload(&path, id, true).await.map_err(failed)?;
    let mut rest = parts.iter().skip_while(|part| part.number as i32 <= after);
    let describe = |part: &types::Part| {
        let listed = Part {
            part_number: Some(part.number as i32),
            size: Some(part.size as i64),
            e_tag: Some(part_tag(part)),
            last_modified: Some(timestamp(part.modified_unix_ms)),
            ..Default::default()
        };
        with_checksum!(
            listed,
            recipe.and_then(|recipe| checksum::of_part(part, recipe.algorithm)),
            0
        )
    };
    let parts: Vec<Part> = rest.by_ref().take(limit).map(describe).collect();
    Ok(S3Response::new(ListPartsOutput {
        bucket: Some(input.bucket),
        key: Some(input.key),
        upload_id: Some(input.upload_id),
        part_number_marker: Some(after),
        max_parts: Some(limit as i32),
        is_truncated: Some(limit > 0 && rest.next().is_some()),
        next_part_number_marker: parts.last().and_then(|part| part.part_number),
        parts: Some(parts),
        checksum_algorithm: recipe.map(|recipe| checksum::name(recipe.algorithm)),
        checksum_type: recipe.map(checksum::kind),
        initiator: Some(initiator()),
        owner: Some(owner()),
        storage_class: Some(StorageClass::from_static(StorageClass::STANDARD)),
        ..Default::default()
    }))
}

pub(super) async fn abort_multipart_upload(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<AbortMultipartUploadInput>,
) -> Answer<AbortMultipartUploadOutput> {
    gateway
        .abort_upload(&errors::path(&input.bucket, &input.key)?, upload_id(&input.upload_id)?)
        .await
        .map_err(failed)?;
    Ok(S3Response::new(AbortMultipartUploadOutput::default()))
}
