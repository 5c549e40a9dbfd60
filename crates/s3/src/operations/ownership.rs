//! ACLs and tags, which tools read before they copy. Everything is private and untagged.

use isobar_node::Gateway;
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::common::{Reply, find, location, owner};
use crate::account::OWNER;

fn private() -> Vec<Grant> {
    let Owner { id, display_name } = owner();
    let grantee = Grantee {
        id,
        display_name,
        email_address: None,
        uri: None,
        type_: Type::from_static(Type::CANONICAL_USER),
    };
    vec![Grant {
        grantee: Some(grantee),
        permission: Some(Permission::from_static(Permission::FULL_CONTROL)),
    }]
}

/// An ACL in the headers has been checked already.
fn check_private(policy: Option<AccessControlPolicy>) -> S3Result<()> {
    let is_private = |grants: &[Grant]| {
        matches!(grants, [Grant { grantee: Some(grantee), permission: Some(permission) }]
            if grantee.id.as_deref() == Some(OWNER) && permission.as_str() == Permission::FULL_CONTROL)
    };
    match policy {
        Some(policy) if !policy.grants.as_deref().is_some_and(is_private) => {
            Err(s3_error!(NotImplemented, "Isobar does not support an ACL other than private"))
        }
        _ => Ok(()),
    }
}

pub(super) async fn get_bucket_acl(
    gateway: &Gateway,
    request: S3Request<GetBucketAclInput>,
) -> Reply<GetBucketAclOutput> {
    location(gateway, &request.input.bucket).await?;
    Ok(S3Response::new(GetBucketAclOutput { grants: Some(private()), owner: Some(owner()) }))
}

pub(super) async fn put_bucket_acl(
    gateway: &Gateway,
    request: S3Request<PutBucketAclInput>,
) -> Reply<PutBucketAclOutput> {
    location(gateway, &request.input.bucket).await?;
    check_private(request.input.access_control_policy).map(|()| S3Response::new(Default::default()))
}

pub(super) async fn get_object_acl(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<GetObjectAclInput>,
) -> Reply<GetObjectAclOutput> {
    find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    Ok(S3Response::new(GetObjectAclOutput {
        grants: Some(private()),
        owner: Some(owner()),
        ..Default::default()
    }))
}

pub(super) async fn put_object_acl(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<PutObjectAclInput>,
) -> Reply<PutObjectAclOutput> {
    find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    check_private(input.access_control_policy).map(|()| S3Response::new(Default::default()))
}

pub(super) async fn get_object_tagging(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<GetObjectTaggingInput>,
) -> Reply<GetObjectTaggingOutput> {
    find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    Ok(S3Response::new(GetObjectTaggingOutput::default()))
}
