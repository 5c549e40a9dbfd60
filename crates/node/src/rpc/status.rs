//! Kinds of error as gRPC statuses, and back.

use isobar_proto::Reason;
use tonic::{Code, Response, Status};

use crate::error::{CallError, Classified, ErrorKind};

/// What a gRPC method returns.
pub(crate) type Reply<T> = Result<Response<T>, Status>;

const REASONS: [(ErrorKind, Reason); 8] = [
    (ErrorKind::NoBucket, Reason::NoBucket),
    (ErrorKind::NoFile, Reason::NoFile),
    (ErrorKind::NoUpload, Reason::NoUpload),
    (ErrorKind::BucketNotEmpty, Reason::BucketNotEmpty),
    (ErrorKind::ConditionUnmet, Reason::ConditionUnmet),
    (ErrorKind::PartChanged, Reason::PartChanged),
    (ErrorKind::HoldersOutdated, Reason::HoldersOutdated),
    (ErrorKind::Full, Reason::Full),
];

/// A code alone tells these kinds apart.
const CODES: [(ErrorKind, Code); 13] = [
    (ErrorKind::NotFound, Code::NotFound),
    (ErrorKind::AlreadyExists, Code::AlreadyExists),
    (ErrorKind::Rejected, Code::FailedPrecondition),
    (ErrorKind::Invalid, Code::InvalidArgument),
    (ErrorKind::OutOfRange, Code::OutOfRange),
    (ErrorKind::Overloaded, Code::ResourceExhausted),
    (ErrorKind::Unavailable, Code::Unavailable),
    (ErrorKind::Aborted, Code::Aborted),
    (ErrorKind::Damaged, Code::DataLoss),
    (ErrorKind::Denied, Code::PermissionDenied),
    (ErrorKind::Unauthenticated, Code::Unauthenticated),
    (ErrorKind::Unsupported, Code::Unimplemented),
    (ErrorKind::Internal, Code::Internal),
];

pub(crate) fn to_status(error: impl Classified) -> Status {
    let is_kind = |kind: ErrorKind| kind == error.kind();
    if let Some((_, reason)) = REASONS.into_iter().find(|row| is_kind(row.0)) {
        return reason.status(error.to_string());
    }
    let code = CODES.into_iter().find(|row| is_kind(row.0)).map_or(Code::Internal, |row| row.1);
    Status::new(code, error.to_string())
}

impl From<Status> for CallError {
    fn from(status: Status) -> Self {
        let kind = match Reason::of(&status) {
            Some(reason) => REASONS.into_iter().find(|row| row.1 == reason).map(|row| row.0),
            None => CODES.into_iter().find(|row| row.1 == status.code()).map(|row| row.0),
        };
        Self::new(kind.unwrap_or(ErrorKind::Internal), status.message())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_crosses_the_wire_unchanged() {
        for kind in REASONS.map(|row| row.0).into_iter().chain(CODES.map(|row| row.0)) {
            let error = CallError::new(kind, "why");
            assert_eq!(CallError::from(to_status(error.clone())), error);
        }
    }
}
