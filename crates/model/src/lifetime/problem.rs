//! The problem and its checks. Its rates are the λ, β and μ of section 2, and `max_copies` is d.

use crate::check::Range::{NonNegative, Positive};
use crate::{Error, check};

/// Describes a file on a changing set of nodes. All rates and times use one unit of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Problem {
    /// The rate at which each node fails and loses its data.
    pub failure_rate: f64,
    /// The rate at which new nodes join.
    pub join_rate: f64,
    /// The rate at which each copy makes another.
    pub copy_rate: f64,
    /// The number of copies at which copying stops.
    pub max_copies: usize,
    /// The number of nodes at the start.
    pub nodes: usize,
    /// The number of copies at the start.
    pub copies: usize,
}

impl Problem {
    /// The same problem under another limit on copies, which also limits those at the start.
    pub fn with_max_copies(&self, max_copies: usize) -> Self {
        Self { max_copies, copies: self.copies.min(max_copies), ..*self }
    }

    /// The mean number of nodes is β/λ (theorem 1).
    pub(super) fn mean_nodes(&self) -> f64 {
        self.join_rate / self.failure_rate
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        Positive.number("failure_rate", self.failure_rate)?;
        NonNegative.number("join_rate", self.join_rate)?;
        NonNegative.number("copy_rate", self.copy_rate)?;
        check::count("max_copies", self.max_copies, 1..=usize::MAX)?;
        check::count("nodes", self.nodes, 1..=usize::MAX)?;
        check::count("copies", self.copies, 1..=self.nodes.min(self.max_copies))
    }
}
