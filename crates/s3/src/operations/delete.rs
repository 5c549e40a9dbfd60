//! Deleting objects. One that is not there counts as deleted.

use futures::{StreamExt, stream};
use isobar_node::{Classified, ErrorKind, Gateway};
use isobar_types::Condition;
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::common::{Reply, location};
use crate::{
    body::XmlBodyDigests,
    conditions,
    errors::{self, failed},
    unsupported::check_version,
};

const MAX_KEYS: usize = 1000;

/// Enough for many deletes to share each round trip and sync of the catalog.
const AT_ONCE: usize = 128;

pub(super) async fn delete_object(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<DeleteObjectInput>,
) -> Reply<DeleteObjectOutput> {
    delete(gateway, &input.bucket, &input.key, input.version_id.as_deref(), input.if_match).await?;
    Ok(S3Response::new(DeleteObjectOutput::default()))
}

pub(super) async fn delete_objects(
    gateway: &Gateway,
    request: S3Request<DeleteObjectsInput>,
) -> Reply<DeleteObjectsOutput> {
    XmlBodyDigests::verify(&request)?;
    let DeleteObjectsInput { bucket, delete: Delete { objects, quiet }, .. } = request.input;
    if !(1..=MAX_KEYS).contains(&objects.len()) {
        return Err(s3_error!(MalformedXML, "Name from 1 to {MAX_KEYS} objects"));
    }
    location(gateway, &bucket).await?;
    let bucket = &bucket;
    let outcomes = stream::iter(objects).map(|object| async move {
        let outcome = if object.size.is_some() || object.last_modified_time.is_some() {
            Err(s3_error!(NotImplemented, "Isobar does not support a condition on size or time"))
        } else {
            let tag = object.e_tag.map(|tag| {
                if tag.value() == "*" { ETagCondition::Any } else { ETagCondition::ETag(tag) }
            });
            delete(gateway, bucket, &object.key, object.version_id.as_deref(), tag).await
        };
        (Some(object.key), object.version_id, outcome)
    });
    let (mut deleted, mut errors) = (Vec::new(), Vec::new());
    for (key, version_id, outcome) in outcomes.buffered(AT_ONCE).collect::<Vec<_>>().await {
        match outcome {
            Ok(()) if quiet == Some(true) => {}
            Ok(()) => deleted.push(DeletedObject { key, version_id, ..Default::default() }),
            Err(error) => errors.push(Error {
                key,
                version_id,
                code: Some(error.code().as_str().into()),
                message: error.message().map(Into::into),
            }),
        }
    }
    Ok(S3Response::new(DeleteObjectsOutput {
        deleted: Some(deleted),
        errors: Some(errors),
        ..Default::default()
    }))
}

async fn delete(
    gateway: &Gateway,
    bucket: &str,
    key: &str,
    version: Option<&str>,
    if_match: Option<ETagCondition>,
) -> S3Result<()> {
    check_version(version)?;
    let condition = conditions::of_write(if_match, None)?;
    match gateway.delete(&errors::path(bucket, key)?, &condition).await {
        Err(error) if error.kind() == ErrorKind::NoFile && condition == Condition::Anything => {
            Ok(())
        }
        outcome => outcome.map_err(failed),
    }
}
