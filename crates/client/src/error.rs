//! Why a request failed.

use std::error::Error as _;

use isobar_proto::{Address, cause};
use tonic::{Code, Status};

/// A failed request. Its text names the cause and, where there is one, the remedy.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The sort of failure, for programs to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// There is no such bucket or file.
    NotFound,
    /// A bucket of that name exists.
    AlreadyExists,
    /// The request is wrong, or breaks a rule. Sending it again will not help.
    Invalid,
    /// The node, or too much of its cluster, is out of reach. A put or delete may still have taken effect.
    Unavailable,
    /// The access key is missing, wrong or revoked, or lacks the right.
    Denied,
    /// There is no room, or too much load.
    Exhausted,
    /// A checksum did not match.
    Damaged,
    /// The caller's own reader or writer failed.
    Local,
    /// Anything else.
    Other,
}

impl Error {
    /// The sort of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn invalid(reason: impl ToString) -> Self {
        Self::new(ErrorKind::Invalid, reason)
    }

    pub(crate) fn unreachable(address: &Address, cause: &str) -> Self {
        let message = format!(
            "cannot reach the node at {address} ({cause}): check that it is running and, if it uses TLS, that its own `ca.pem` is given"
        );
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn from_status(address: &Address, status: Status) -> Self {
        if status.source().is_some() {
            return Self::unreachable(address, &cause(&status));
        }
        let kind = match status.code() {
            Code::Unimplemented => {
                return Self::invalid(format!(
                    "{address} is not an Isobar node: give a node's address, not a coordinator's"
                ));
            }
            Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
            Code::NotFound => ErrorKind::NotFound,
            Code::AlreadyExists => ErrorKind::AlreadyExists,
            Code::InvalidArgument | Code::FailedPrecondition | Code::OutOfRange => {
                ErrorKind::Invalid
            }
            Code::Unavailable | Code::Aborted => ErrorKind::Unavailable,
            Code::ResourceExhausted => ErrorKind::Exhausted,
            Code::DataLoss => ErrorKind::Damaged,
            _ => ErrorKind::Other,
        };
        // The node has logged these as failures, under this id.
        let is_logged =
            matches!(status.code(), Code::Unavailable | Code::Internal | Code::DataLoss);
        match status.metadata().get(isobar_proto::request::HEADER).and_then(|id| id.to_str().ok()) {
            Some(id) if is_logged => {
                Self::new(kind, format!("{} (request {id})", status.message()))
            }
            _ => Self::new(kind, status.message()),
        }
    }
}
