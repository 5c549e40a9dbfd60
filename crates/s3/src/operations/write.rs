//! Writing a whole object.

use isobar_node::Gateway;
use s3s::{S3Request, S3Response, dto::*};

use super::Answer;
use crate::{
    body::Intake,
    checksum::{self, with_checksum},
    conditions,
    errors::{self, failed},
    headers,
};

pub(super) async fn put_object(
    gateway: &Gateway,
    mut request: S3Request<PutObjectInput>,
) -> Answer<PutObjectOutput> {
    let body = request.input.body.take();
    let intake = Intake::of_request(&request, body)?;
    let kept = headers::to_keep(&request.uri, &request.headers)?;
    let PutObjectInput { bucket, key, if_match, if_none_match, .. } = request.input;
    let condition = conditions::of_write(if_match, if_none_match)?;
    let algorithm = intake.algorithm().unwrap_or(checksum::DEFAULT.algorithm);

    let (staged, mut checksums) =
        intake.stage(gateway, errors::path(&bucket, &key)?, None, algorithm).await?;
    let file = staged.commit(checksums.pop(), kept, &condition).await.map_err(failed)?;
    let checksum = file.details.checksum.as_ref();
    let output = PutObjectOutput {
        e_tag: Some(ETag::Strong(file.tag())),
        checksum_type: checksum.map(|checksum| checksum::kind(checksum.recipe)),
        ..Default::default()
    };
    Ok(S3Response::new(with_checksum!(output, checksum, 0)))
}
