//! The errors that end a coordinator or keep it from starting, and those that its modules share.

use std::path::PathBuf;

use isobar_daemon::{ListenError, security::SecurityError};
use isobar_types::{BadSetting, Label};

/// An error that is only ever shown to the operator, so no caller needs its type.
pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Says why the coordinator could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Setting(#[from] BadSetting),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error(transparent)]
    Security(#[from] SecurityError),
    #[error("cannot use the data folder {0}: {1}")]
    Folder(PathBuf, BoxError),
    #[error(
        "{0} is not among the coordinators that this data folder knows: put its `name` back, or if it was removed, empty the folder"
    )]
    NotAMember(Label),
    #[error(
        "{0} has served before, and its data folder is now empty. Bring the folder back; or run `isobar coordinators remove {0}`, start it with `join = true`, and add it again"
    )]
    LostLog(Label),
    #[error(transparent)]
    Cloned(BoxError),
    #[error("cannot restore {0}: {1}")]
    Restore(PathBuf, BoxError),
    #[error("the catalog has stopped: {0}")]
    Raft(BoxError),
    #[error("the server has stopped: {0}")]
    Serve(#[from] tonic::transport::Error),
}

/// Says why a node or another coordinator could not be called, or did not answer.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NoAnswer(pub(crate) String);

#[allow(clippy::disallowed_types, reason = "this is the gRPC edge of outgoing calls")]
impl From<tonic::Status> for NoAnswer {
    fn from(status: tonic::Status) -> Self {
        Self(status.message().into())
    }
}
