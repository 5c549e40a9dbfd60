//! The data path's failures, under S3's names.

use http::StatusCode;
use isobar_proto::Reason;
use isobar_types::{BucketName, FilePath, NameError};
use s3s::{S3Error, S3ErrorCode, S3Result, s3_error};
use tonic::{Code, Status};

pub(crate) fn failed(status: Status) -> S3Error {
    let code = match (Reason::of(&status), status.code()) {
        (Some(Reason::NoBucket), _) => {
            return s3_error!(NoSuchBucket, "The specified bucket does not exist");
        }
        (Some(Reason::NoFile), _) => {
            return s3_error!(NoSuchKey, "The specified key does not exist.");
        }
        (Some(Reason::ConditionUnmet), _) => return unmet(),
        (Some(Reason::NoUpload), _) => S3ErrorCode::NoSuchUpload,
        (Some(Reason::BucketNotEmpty), _) => S3ErrorCode::BucketNotEmpty,
        (Some(Reason::PartChanged), _) => S3ErrorCode::InvalidPart,
        (Some(Reason::HoldersOutdated), _) => S3ErrorCode::ServiceUnavailable,
        // Clients repeat a `SlowDown`, which would be of no use.
        (Some(Reason::Full), _) => {
            let message = status.message().to_owned();
            return custom(StatusCode::INSUFFICIENT_STORAGE, "InsufficientStorage", message);
        }
        (None, Code::AlreadyExists) => S3ErrorCode::BucketAlreadyOwnedByYou,
        (None, Code::PermissionDenied) => S3ErrorCode::AccessDenied,
        (None, Code::InvalidArgument) => S3ErrorCode::InvalidArgument,
        (None, Code::ResourceExhausted) => S3ErrorCode::SlowDown,
        (None, Code::Unavailable | Code::Aborted | Code::FailedPrecondition) => {
            S3ErrorCode::ServiceUnavailable
        }
        (None, _) => S3ErrorCode::InternalError,
    };
    S3Error::with_message(code, status.message().to_owned())
}

pub(crate) fn unmet() -> S3Error {
    s3_error!(PreconditionFailed, "At least one of the pre-conditions you specified did not hold")
}

pub(crate) fn bad_request(code: &'static str, message: &'static str) -> S3Error {
    custom(StatusCode::BAD_REQUEST, code, message.into())
}

/// For a code that s3s does not list.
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
