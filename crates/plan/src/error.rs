//! The one error that the command returns.

use std::path::Path;

/// Why a plan could not be made. Its `Display` is the whole message for the user.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into() }
    }

    /// An error whose message is the field's path followed by `reason`.
    pub(crate) fn at(field: &str, reason: &str) -> Self {
        Self::new(format!("`{field}` {reason}"))
    }

    pub(crate) fn from_model(error: isobar_model::Error) -> Self {
        Self::new(error.to_string())
    }

    /// Says which file the error concerns.
    pub(crate) fn in_file(self, file: &Path) -> Self {
        Self::new(format!("{}: {}", file.display(), self.message))
    }
}

impl From<isobar_text::DecodeError> for Error {
    fn from(error: isobar_text::DecodeError) -> Self {
        Self::new(error.to_string())
    }
}
