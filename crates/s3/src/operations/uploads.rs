//! Beginning an upload, adding parts to it at any node, and giving it up.

use isobar_node::Gateway;
use isobar_types::{self as types, Upload};
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::common::{Reply, initiator, owner, page_size, part_number, upload_id};
use crate::{
    body::IncomingBody,
    checksum::{self, with_checksum},
    errors::{self, failed},
    headers,
    time::timestamp,
};

pub(super) fn part_tag(part: &types::Part) -> ETag {
    ETag::Strong(format!("{:032x}", part.md5))
}

/// A part that is yet to arrive, of an upload that exists.
pub(super) struct PendingPart {
    upload: Upload,
    number: u32,
}

impl PendingPart {
    pub(super) async fn find(
        gateway: &Gateway,
        bucket: &str,
        key: &str,
        id: &str,
        number: i32,
    ) -> S3Result<Self> {
        let number = part_number(number)?;
        let (upload, _) = gateway
            .namespace()
            .upload(&errors::path(bucket, key)?, upload_id(id)?, false)
            .await
            .map_err(failed)?;
        Ok(Self { upload, number })
    }

    /// Returns the part, and the checksum that its client has asked for, if any.
    pub(super) async fn take(
        self,
        gateway: &Gateway,
        body: IncomingBody,
    ) -> S3Result<(types::Part, Option<types::Checksum>)> {
        let Self { upload: Upload { path, id, scheme, .. }, number } = self;
        let (expected, given) = (scheme.map(|scheme| scheme.algorithm), body.algorithm());
        if let Some((expected, given)) =
            expected.zip(given).filter(|(expected, given)| expected != given)
        {
            return Err(s3_error!(
                InvalidRequest,
                "Checksum Type mismatch occurred: the upload has {expected:?}, and the part {given:?}"
            ));
        }
        let algorithm = expected.unwrap_or(checksum::DEFAULT.algorithm);
        let (staged, checksums) = body.stage(gateway, path, Some(number), algorithm).await?;
        let shown = given.or(expected).and(checksums.first().cloned());
        Ok((staged.commit_part(id, number, checksums).await.map_err(failed)?, shown))
    }
}

pub(super) async fn create_multipart_upload(
    gateway: &Gateway,
    request: S3Request<CreateMultipartUploadInput>,
) -> Reply<CreateMultipartUploadOutput> {
    let kept = headers::to_keep(&request.uri, &request.headers)?;
    let CreateMultipartUploadInput { bucket, key, checksum_algorithm, checksum_type, .. } =
        request.input;
    let scheme = checksum::scheme(checksum_algorithm.as_ref(), checksum_type.as_ref())?;
    let id =
        gateway.begin_upload(errors::path(&bucket, &key)?, kept, scheme).await.map_err(failed)?;
    Ok(S3Response::new(CreateMultipartUploadOutput {
        bucket: Some(bucket),
        key: Some(key),
        upload_id: Some(id.to_string()),
        checksum_algorithm: scheme.map(|scheme| checksum::name(scheme.algorithm)),
        checksum_type: scheme.map(checksum::kind),
        ..Default::default()
    }))
}

pub(super) async fn upload_part(
    gateway: &Gateway,
    mut request: S3Request<UploadPartInput>,
) -> Reply<UploadPartOutput> {
    let body = request.input.body.take();
    let (body, input) = (IncomingBody::of_request(&request, body)?, request.input);
    let pending =
        PendingPart::find(gateway, &input.bucket, &input.key, &input.upload_id, input.part_number)
            .await?;
    let (part, checksum) = pending.take(gateway, body).await?;
    let output = UploadPartOutput { e_tag: Some(part_tag(&part)), ..Default::default() };
    Ok(S3Response::new(with_checksum!(output, checksum.as_ref(), 0)))
}

pub(super) async fn list_parts(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListPartsInput>,
) -> Reply<ListPartsOutput> {
    let (path, id) = (errors::path(&input.bucket, &input.key)?, upload_id(&input.upload_id)?);
    let (after, limit) = (input.part_number_marker.unwrap_or(0), page_size(input.max_parts)?);
    let (Upload { scheme, .. }, parts) =
        gateway.namespace().upload(&path, id, true).await.map_err(failed)?;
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
            scheme.and_then(|scheme| checksum::of_part(part, scheme.algorithm)),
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
        checksum_algorithm: scheme.map(|scheme| checksum::name(scheme.algorithm)),
        checksum_type: scheme.map(checksum::kind),
        initiator: Some(initiator()),
        owner: Some(owner()),
        storage_class: Some(StorageClass::from_static(StorageClass::STANDARD)),
        ..Default::default()
    }))
}

pub(super) async fn abort_multipart_upload(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<AbortMultipartUploadInput>,
) -> Reply<AbortMultipartUploadOutput> {
    gateway
        .abort_upload(&errors::path(&input.bucket, &input.key)?, upload_id(&input.upload_id)?)
        .await
        .map_err(failed)?;
    Ok(S3Response::new(AbortMultipartUploadOutput::default()))
}
