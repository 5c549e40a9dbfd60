//! Whose request this is, and whether they may make it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use http::{HeaderMap, Uri, header::AUTHORIZATION};
use isobar_daemon::auth::require;
use isobar_node::Gateway;
use isobar_types::{AccessKey, BucketName, Right};
use s3s::{
    S3Request, S3Result,
    access::{S3Access, S3AccessContext},
    auth::{S3Auth, SecretKey},
    dto::{Timestamp, TimestampFormat},
    s3_error,
};

use crate::{
    account::OWNER,
    errors::{self, failed},
    headers::{parameter, text},
    unsupported,
};

const MAX_EXPIRY_SECONDS: u64 = 7 * 86_400;
const MAX_SKEW: Duration = Duration::from_mins(15);

/// Gives s3s the secret of a key, and decides whether the key may make the request.
pub(crate) struct AccessControl(pub(crate) Gateway);

impl AccessControl {
    fn key(&self, id: &str) -> S3Result<Arc<AccessKey>> {
        let unknown =
            || s3_error!(InvalidAccessKeyId, "The access key is unknown or has been revoked");
        self.0.key(id).map_err(failed)?.ok_or_else(unknown)
    }
}

#[async_trait::async_trait]
impl S3Auth for AccessControl {
    async fn get_secret_key(&self, id: &str) -> S3Result<SecretKey> {
        Ok(self.key(id)?.credential.secret().into())
    }
}

#[async_trait::async_trait]
impl S3Access for AccessControl {
    async fn check(&self, context: &mut S3AccessContext<'_>) -> S3Result<()> {
        let anonymous = || s3_error!(AccessDenied, "Access Denied: the request is not signed");
        let id = &context.credentials().ok_or_else(anonymous)?.access_key;
        let (right, bucket) =
            (right_for(context.s3_op().name()), context.s3_path().get_bucket_name());
        self.0.await_current_keys(right, bucket.unwrap_or_default()).await.map_err(failed)?;
        let key = self.key(id)?;
        let (headers, uri) = (context.headers(), context.uri());
        check_signed_parts(headers, uri)?;
        for name in ["x-amz-expected-bucket-owner", "x-amz-source-expected-bucket-owner"] {
            if text(headers, name).is_some_and(|expected| expected != OWNER) {
                return Err(s3_error!(AccessDenied, "Every bucket here belongs to {OWNER}"));
            }
        }
        if let Some(bucket) = bucket {
            require(&key, right, Some(&errors::bucket(bucket)?)).map_err(failed)?;
        }
        unsupported::refuse(context.method(), context.s3_path(), uri, headers)?;
        context.extensions_mut().insert(key);
        Ok(())
    }
}

/// Checks a right beyond the one that the operation's name and bucket have shown.
pub(crate) fn check<T>(request: &S3Request<T>, right: Right, bucket: &BucketName) -> S3Result<()> {
    let key = request.extensions.get::<Arc<AccessKey>>().ok_or_else(|| s3_error!(AccessDenied))?;
    require(key, right, Some(bucket)).map_err(failed)
}

fn right_for(operation: &str) -> Right {
    let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| operation.starts_with(prefix));
    match () {
        () if is(&["Get", "Head", "List"]) => Right::Read,
        () if is(&["PutBucket", "DeleteBucket"]) => Right::Admin,
        () => Right::Write,
    }
}

/// What S3 checks of a signature, and s3s does not.
fn check_signed_parts(headers: &HeaderMap, uri: &Uri) -> S3Result<()> {
    let authorization = text(headers, AUTHORIZATION.as_str()).unwrap_or_default();
    // These are in the order in which s3s tries them. Version 2 signs every `x-amz-` header.
    if parameter(uri, "Signature").is_some() {
        return Ok(());
    }
    if authorization.starts_with("AWS ") {
        return check_date(headers);
    }
    let presigned = parameter(uri, "X-Amz-Signature").and(parameter(uri, "X-Amz-SignedHeaders"));
    let expiry =
        presigned.as_ref().and_then(|_| parameter(uri, "X-Amz-Expires")?.parse::<u64>().ok());
    if expiry > Some(MAX_EXPIRY_SECONDS) {
        return Err(s3_error!(AccessDenied, "X-Amz-Expires must be at most a week"));
    }
    let listed = || authorization.split_once("SignedHeaders=")?.1.split(',').next();
    let signed = presigned.as_deref().or_else(listed).unwrap_or_default();
    // Or whoever was given a URL to upload with could copy any file to it.
    let is_smuggled = |name: &&str| {
        name.starts_with("x-amz-")
            && *name != "x-amz-content-sha256"
            && !signed.split(';').any(|signed| signed.eq_ignore_ascii_case(name))
    };
    match headers.keys().map(|name| name.as_str()).find(is_smuggled) {
        Some(name) => Err(s3_error!(AccessDenied, "The header {name} is not signed")),
        None => Ok(()),
    }
}

fn check_date(headers: &HeaderMap) -> S3Result<()> {
    let date = text(headers, "x-amz-date").or(text(headers, "date")).unwrap_or_default();
    let date = Timestamp::parse(TimestampFormat::HttpDate, &date.replace("+0000", "GMT"))
        .map_err(|_| s3_error!(AccessDenied, "The request needs a valid Date or x-amz-date"))?;
    let now = SystemTime::now();
    if (Timestamp::from(now - MAX_SKEW)..=Timestamp::from(now + MAX_SKEW)).contains(&date) {
        Ok(())
    } else {
        Err(s3_error!(RequestTimeTooSkewed, "The request's time is too far from the node's"))
    }
}
