//! The one error that the command returns.

use std::path::Path;

/// Why a replay could not be made. Its `Display` is the whole message for the user.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
}

impl Error {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self { message: message.to_string() }
    }

    pub(crate) fn at_line(self, line: usize) -> Self {
        Self::new(format!("line {line}: {self}"))
    }

    /// Says which file the error concerns.
    pub(crate) fn in_file(self, file: &Path) -> Self {
        Self::new(format!("{}: {self}", file.display()))
    }
}
