//! What several operations need: finding their bucket or object, and reading their numbers.

use std::sync::Arc;

use isobar_node::{Gateway, Record};
use isobar_types::UploadId;
use s3s::{
    S3Response, S3Result,
    dto::{Initiator, Owner},
    s3_error,
};

use crate::{
    account::{OWNER, REGION},
    errors::{self, failed},
    unsupported::check_version,
};

pub(super) type Reply<T> = S3Result<S3Response<T>>;

pub(super) const MAX_PAGE: i32 = 1000;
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

pub(super) fn page_size(limit: Option<i32>) -> S3Result<usize> {
    let limit = limit.unwrap_or(MAX_PAGE).min(MAX_PAGE);
    limit
        .try_into()
        .map_err(|_| s3_error!(InvalidArgument, "The size of a page cannot be negative"))
}

pub(super) async fn find(
    gateway: &Gateway,
    bucket: &str,
    key: &str,
    version: Option<&str>,
) -> S3Result<Arc<Record>> {
    check_version(version)?;
    gateway.find(&errors::path(bucket, key)?).await.map_err(failed)
}

/// `None` for the usual region. Fails if there is no such bucket.
pub(super) async fn location(gateway: &Gateway, bucket: &str) -> S3Result<Option<String>> {
    let region = gateway.namespace().region(&errors::bucket(bucket)?).await.map_err(failed)?;
    Ok(Some(region).filter(|region| !["", REGION].contains(&region.as_str())))
}

pub(super) fn owner() -> Owner {
    Owner { id: Some(OWNER.into()), display_name: Some(OWNER.into()) }
}

pub(super) fn initiator() -> Initiator {
    Initiator { id: Some(OWNER.into()), display_name: Some(OWNER.into()) }
}
