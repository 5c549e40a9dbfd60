//! Why a problem has no answer.

/// Says why a problem was refused, and names the field that is to blame.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("`{field}` {reason}")]
#[non_exhaustive]
pub struct Error {
    /// What sort of refusal this is.
    pub kind: ErrorKind,
    /// The path of the field, such as `files[2].rates`.
    pub field: String,
    reason: String,
}

/// Tells the sorts of [`Error`] apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A value is out of range or has the wrong shape.
    Invalid,
    /// The values are sound, but no placement meets them.
    Infeasible,
    /// The problem or its answer is beyond a limit of the solver.
    TooLarge,
    /// The search ended with neither an answer nor a proof that there is none.
    Unsolved,
}

impl ErrorKind {
    /// An error whose message is the field's name followed by `reason`.
    pub(crate) fn at(self, field: impl ToString, reason: impl Into<String>) -> Error {
        Error { kind: self, field: field.to_string(), reason: reason.into() }
    }
}
