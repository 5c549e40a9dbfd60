//! The data path's failures, under S3's names.

use http::StatusCode;
use isobar_node::{Classified, ErrorKind};
use isobar_types::{BucketName, FilePath, NameError};
use s3s::{S3Error, S3ErrorCode, S3Result, s3_error};

pub(crate) fn failed(error: impl Classified) -> S3Error {
    let code = match error.kind() {
        ErrorKind::NoBucket => {
            return s3_error!(NoSuchBucket, "The specified bucket does not exist");
        }
        ErrorKind::NoFile => return s3_error!(NoSuchKey, "The specified key does not exist."),
        ErrorKind::ConditionUnmet => return unmet(),
        // Clients repeat a `SlowDown`, which would be of no use.
        ErrorKind::Full => {
            return custom(
                StatusCode::INSUFFICIENT_STORAGE,
                "InsufficientStorage",
                error.to_string(),
            );
        }
        ErrorKind::NoUpload => S3ErrorCode::NoSuchUpload,
        ErrorKind::BucketNotEmpty => S3ErrorCode::BucketNotEmpty,
        ErrorKind::PartChanged => S3ErrorCode::InvalidPart,
        ErrorKind::AlreadyExists => S3ErrorCode::BucketAlreadyOwnedByYou,
        ErrorKind::Denied => S3ErrorCode::AccessDenied,
        ErrorKind::Invalid => S3ErrorCode::InvalidArgument,
        ErrorKind::Overloaded => S3ErrorCode::SlowDown,
        ErrorKind::HoldersOutdated
        | ErrorKind::Unavailable
        | ErrorKind::Aborted
        | ErrorKind::Rejected => S3ErrorCode::ServiceUnavailable,
        ErrorKind::NotFound
        | ErrorKind::OutOfRange
        | ErrorKind::Damaged
        | ErrorKind::Unauthenticated
        | ErrorKind::Unsupported
        | ErrorKind::Internal => S3ErrorCode::InternalError,
    };
    S3Error::with_message(code, error.to_string())
}

pub(crate) fn unmet() -> S3Error {
    s3_error!(PreconditionFailed, "At least one of the pre-conditions you specified did not hold")
}

pub(crate) fn bad_request(code: &'static str, message: &'static str) -> S3Error {
    custom(StatusCode::BAD_REQUEST, code, message.into())
}

/// Makes an error with a code that s3s does not list.
fn custom(status: StatusCode, code: &'static str, message: String) -> S3Error {
    let mut error = S3Error::with_message(S3ErrorCode::Custom(code.into()), message);
    error.set_status_code(status);
    error
}

pub(crate) fn bucket(name: &str) -> S3Result<BucketName> {
    name.parse().map_err(bad_name)
}

pub(crate) fn path(bucket: &str, key: &str) -> S3Result<FilePath> {
    FilePath::new(bucket, key).map_err(bad_name)
}

fn bad_name(error: NameError) -> S3Error {
    let code = match error {
        NameError::Bucket(_) => S3ErrorCode::InvalidBucketName,
        NameError::LongKey(_) => S3ErrorCode::KeyTooLongError,
        NameError::NoKey(_) | NameError::Label(_) => S3ErrorCode::InvalidArgument,
    };
    S3Error::with_message(code, error.to_string())
}
