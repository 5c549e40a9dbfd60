//! The kinds of failure that callers tell apart.
//!
//! Each part has a small error type of its own, and says which kind each case is. gRPC and S3 turn a
//! kind into their own code, once, at their edge.

use isobar_daemon::auth::AuthError;
use isobar_proto::{DamagedInTransit, Malformed};

/// What went wrong, as far as it decides what a caller does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    NoBucket,
    NoFile,
    NoUpload,
    /// Something else is missing, such as a chunk or a key.
    NotFound,
    AlreadyExists,
    BucketNotEmpty,
    ConditionUnmet,
    PartChanged,
    /// A write's holders or rules have changed since its chunks were placed.
    HoldersOutdated,
    /// The request is sound, but the present state does not allow it.
    Rejected,
    Invalid,
    OutOfRange,
    /// There is no room. Trying again is of no use.
    Full,
    /// There is too much load. Trying again may succeed.
    Overloaded,
    /// Nobody answered, so the outcome of a change is unknown.
    Unavailable,
    /// The session or the version that the request began with has ended.
    Aborted,
    Damaged,
    Denied,
    Unauthenticated,
    Unsupported,
    Internal,
}

/// An error that knows its kind. Its `Display` is the message for the client.
pub trait Classified: std::error::Error {
    fn kind(&self) -> ErrorKind;
}

/// A call to a coordinator or a holder has failed, or has been refused in these words.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct CallError {
    kind: ErrorKind,
    message: String,
}

impl CallError {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// What a caller would have been told of `error`, had it come from another daemon.
    pub(crate) fn of(error: impl Classified) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

impl Classified for CallError {
    fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<Malformed> for CallError {
    fn from(error: Malformed) -> Self {
        Self::new(ErrorKind::Invalid, error.to_string())
    }
}

impl From<DamagedInTransit> for CallError {
    fn from(error: DamagedInTransit) -> Self {
        Self::new(ErrorKind::Damaged, error.to_string())
    }
}

impl Classified for AuthError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::MissingKey | Self::WrongKey => ErrorKind::Unauthenticated,
            Self::Denied { .. } => ErrorKind::Denied,
            Self::Unavailable(_) => ErrorKind::Unavailable,
        }
    }
}
