//! The problem, its checks and its answer.

use super::chain::Chain;
use crate::check::Range::{NonNegative, Positive};
use crate::{Error, ErrorKind, check};

/// A file on a changing set of nodes. All rates and times use one unit of time.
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

/// The time until the last copy is lost.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The exact mean.
    pub mean: f64,
    /// The mean if the nodes never run out, which is infinite past the range of a float.
    pub approximate_mean: f64,
    /// The exact standard deviation.
    pub standard_deviation: f64,
    /// The means of the first four powers, which are infinite past the range of a float.
    pub moments: [f64; 4],
}

impl Problem {
    /// The lifetime's moments, by both of the paper's methods.
    pub fn solve(&self) -> Result<Solution, Error> {
        self.check()?;
        let (mean, [second, third, fourth]) = Chain::exact(self)?.moments();
        if mean > 1e300 {
            let reason = "gives a mean lifetime past the limit of 1e300; try fewer copies";
            return Err(ErrorKind::TooLarge.at("max_copies", reason));
        }
        Ok(Solution {
            mean,
            approximate_mean: Chain::approximate(self)?.mean(),
            standard_deviation: mean * (second - 1.0).max(0.0).sqrt(),
            moments: [mean, second * mean.powi(2), third * mean.powi(3), fourth * mean.powi(4)],
        })
    }

    /// The chance that the file is lost by the time `within`.
    pub fn loss_probability(&self, within: f64) -> Result<f64, Error> {
        self.check()?;
        Positive.number("within", within)?;
        Ok(Chain::exact(self)?.loss_within(within))
    }

    /// The same problem under another limit on copies, which also limits those at the start.
    pub fn with_max_copies(&self, max_copies: usize) -> Self {
        Self { max_copies, copies: self.copies.min(max_copies), ..*self }
    }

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
