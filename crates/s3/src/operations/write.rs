//! Writing a whole object.

use isobar_node::Gateway;
use s3s::{S3Request, S3Response, dto::*};

use super::common::Reply;
use crate::{
    body::IncomingBody,
    checksum::{self, with_checksum},
    conditions,
    errors::{self, failed},
    headers,
};

pub(super) async fn put_object(
    gateway: &Gateway,
    mut request: S3Request<PutObjectInput>,
) -> Reply<PutObjectOutput> {
    let body = request.input.body.take();
    let body = IncomingBody::of_request(&request, body)?;
    let kept = headers::to_keep(&request.uri, &request.headers)?;
    let PutObjectInput { bucket, key, if_match, if_none_match, .. } = request.input;
    let condition = conditions::of_write(if_match, if_none_match)?;
    let algorithm = body.algorithm().unwrap_or(checksum::DEFAULT.algorithm);

    let (staged, mut checksums) =
        body.stage(gateway, errors::path(&bucket, &key)?, None, algorithm).await?;
    let file = staged.commit(checksums.pop(), kept, &condition).await.map_err(failed)?;
    let checksum = file.metadata.checksum.as_ref();
    let output = PutObjectOutput {
        e_tag: Some(ETag::Strong(file.etag())),
        checksum_type: checksum.map(|checksum| checksum::kind(checksum.scheme)),
        ..Default::default()
    };
    Ok(S3Response::new(with_checksum!(output, checksum, 0)))
}
