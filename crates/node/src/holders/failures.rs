//! What each node answered when none would serve or take a chunk.

use std::fmt;

use isobar_types::Label;

use crate::error::{CallError, Classified, ErrorKind};

/// How many answers a message quotes.
const MAX_QUOTED_ERRORS: usize = 4;

/// The failure of each node that was tried for one chunk.
#[derive(Debug, Default)]
pub struct HolderFailures(Vec<(Label, CallError)>);

impl HolderFailures {
    pub(crate) fn push(&mut self, node: Label, error: CallError) {
        self.0.push((node, error));
    }

    pub(crate) fn are_all_full(&self) -> bool {
        self.are_all(&[ErrorKind::Full])
    }

    fn are_all(&self, kinds: &[ErrorKind]) -> bool {
        !self.0.is_empty() && self.0.iter().all(|(_, error)| kinds.contains(&error.kind()))
    }
}

impl Classified for HolderFailures {
    /// It is `Unavailable`, unless all agree that the trouble is load or damage.
    fn kind(&self) -> ErrorKind {
        if self.are_all(&[ErrorKind::Full, ErrorKind::Overloaded]) {
            ErrorKind::Overloaded
        } else if self.are_all(&[ErrorKind::Damaged, ErrorKind::NotFound]) {
            ErrorKind::Damaged
        } else {
            ErrorKind::Unavailable
        }
    }
}

impl fmt::Display for HolderFailures {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return formatter.write_str("the nodes that are needed are dead");
        }
        let answers =
            self.0.iter().take(MAX_QUOTED_ERRORS).map(|(node, error)| format!("{node}: {error}"));
        formatter.write_str(&answers.collect::<Vec<_>>().join("; "))
    }
}

impl std::error::Error for HolderFailures {}
