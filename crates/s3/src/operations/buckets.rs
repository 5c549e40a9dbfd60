//! Creating, finding and deleting buckets.

use isobar_node::{Classified, ErrorKind, Gateway};
use isobar_types::Right;
use s3s::{S3Request, S3Response, dto::*, s3_error};

use super::common::{Reply, location, owner};
use crate::{
    access,
    account::REGION,
    errors::{self, failed},
    time::timestamp,
};

const MAX_BUCKETS: i32 = 10_000;

pub(super) async fn create_bucket(
    gateway: &Gateway,
    request: S3Request<CreateBucketInput>,
) -> Reply<CreateBucketOutput> {
    let name = &request.input.bucket;
    let bucket = errors::bucket(name)?;
    let configuration = request.input.create_bucket_configuration.as_ref();
    if configuration.is_some_and(|given| given.bucket.is_some() || given.location.is_some()) {
        return Err(s3_error!(NotImplemented, "Isobar does not support directory buckets"));
    }
    let location = configuration.and_then(|given| given.location_constraint.as_ref());
    let location = location.map_or("", |location| location.as_str());
    let is_valid =
        s3s::path::check_bucket_name(name) && !name.contains(".-") && !name.contains("-.");
    let may_create = access::check(&request, Right::Admin, &bucket).and_then(|()| {
        is_valid
            .then_some(())
            .ok_or_else(|| s3_error!(InvalidBucketName, "The specified bucket is not valid."))
    });
    let exists = match may_create {
        Ok(()) => match gateway.namespace().create_bucket(&bucket, location).await {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => true,
            created => created.map(|()| false).map_err(failed)?,
        },
        // Tools make sure of their bucket by creating it, with keys that may only write.
        Err(refusal) => {
            gateway.namespace().region(&bucket).await.map(|_| true).map_err(|_| refusal)?
        }
    };
    // As in S3, that is an error in every region but one.
    let signed_for = request.region.as_ref().map_or("", |region| region.as_str());
    if exists && [location, signed_for].iter().any(|region| !["", REGION].contains(region)) {
        return Err(s3_error!(BucketAlreadyOwnedByYou, "The bucket exists already, and is yours"));
    }
    Ok(S3Response::new(CreateBucketOutput { location: Some(format!("/{name}")) }))
}

pub(super) async fn head_bucket(
    gateway: &Gateway,
    request: S3Request<HeadBucketInput>,
) -> Reply<HeadBucketOutput> {
    let region = location(gateway, &request.input.bucket).await?.unwrap_or(REGION.into());
    Ok(S3Response::new(HeadBucketOutput { bucket_region: Some(region), ..Default::default() }))
}

pub(super) async fn delete_bucket(
    gateway: &Gateway,
    request: S3Request<DeleteBucketInput>,
) -> Reply<DeleteBucketOutput> {
    gateway
        .namespace()
        .remove_bucket(&errors::bucket(&request.input.bucket)?)
        .await
        .map_err(failed)?;
    Ok(S3Response::new(DeleteBucketOutput {}))
}

/// Lists only the buckets that the key may read.
pub(super) async fn list_buckets(
    gateway: &Gateway,
    request: S3Request<ListBucketsInput>,
) -> Reply<ListBucketsOutput> {
    let ListBucketsInput { prefix, continuation_token, max_buckets, .. } = &request.input;
    let limit = max_buckets.unwrap_or(MAX_BUCKETS);
    if !(1..=MAX_BUCKETS).contains(&limit) {
        return Err(s3_error!(InvalidArgument, "max-buckets must be from 1 to {MAX_BUCKETS}"));
    }
    let mut found = gateway.namespace().buckets().await.map_err(failed)?;
    found.retain(|(name, _)| {
        name.as_str().starts_with(prefix.as_deref().unwrap_or_default())
            && Some(name.as_str()) > continuation_token.as_deref()
            && access::check(&request, Right::Read, name).is_ok()
    });
    let has_more = found.len() > limit as usize;
    found.truncate(limit as usize);
    let buckets = found.iter().map(|(name, created_unix_ms)| Bucket {
        name: Some(name.to_string()),
        creation_date: Some(timestamp(*created_unix_ms)),
        bucket_region: None,
    });
    Ok(S3Response::new(ListBucketsOutput {
        buckets: Some(buckets.collect()),
        continuation_token: found.last().filter(|_| has_more).map(|(name, _)| name.to_string()),
        owner: Some(owner()),
        prefix: prefix.clone(),
    }))
}

pub(super) async fn get_bucket_location(
    gateway: &Gateway,
    request: S3Request<GetBucketLocationInput>,
) -> Reply<GetBucketLocationOutput> {
    let location_constraint = location(gateway, &request.input.bucket).await?.map(Into::into);
    Ok(S3Response::new(GetBucketLocationOutput { location_constraint }))
}

pub(super) async fn get_bucket_versioning(
    gateway: &Gateway,
    request: S3Request<GetBucketVersioningInput>,
) -> Reply<GetBucketVersioningOutput> {
    location(gateway, &request.input.bucket).await?;
    Ok(S3Response::new(GetBucketVersioningOutput::default()))
}
