//! The moments of the lifetime, and the chance of loss.

use super::Problem;
use super::chain::Chain;
use crate::check::Range::Positive;
use crate::{Error, ErrorKind};

/// Describes the time until the last copy is lost.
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
}
