//! The search for the fewest copies that meet a target.

use super::Problem;
use super::chain::Chain;
use crate::Error;
use crate::check::Range::{Positive, Probability};

/// Doubling the copies must change the result by this fraction for more to be worth trying.
const PROGRESS: f64 = 1e-7;

/// How durable the file must be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// The mean lifetime is at least this.
    Mean(f64),
    /// The chance of loss by the time `within` is at most `probability`.
    Loss {
        /// The time by which a loss counts.
        within: f64,
        /// The highest chance that will do.
        probability: f64,
    },
}

/// Whether some limit on copies meets a [`Target`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fewest {
    /// The smallest `max_copies` that does.
    Copies(usize),
    /// None does, because the nodes run out or copying is too slow.
    Unreachable {
        /// The mean lifetime, or the chance of loss, that ever more copies tend to.
        best: f64,
    },
}

impl Problem {
    /// The smallest `max_copies` that meets `target`, by the exact method.
    pub fn fewest_copies(&self, target: Target) -> Result<Fewest, Error> {
        self.check()?;
        target.check()?;
        let measure = |max_copies| target.measure(&self.with_max_copies(max_copies));

        let (mut too_few, mut enough) = (0, 1);
        let mut reached = measure(enough)?;
        while !target.is_met_by(reached) {
            (too_few, enough) = (enough, 2 * enough);
            let before = std::mem::replace(&mut reached, measure(enough)?);
            // A chance of loss can sit at 1 for a while, so the mean must have levelled off too.
            let mean = |max_copies| Target::Mean(0.0).measure(&self.with_max_copies(max_copies));
            if !target.is_met_by(reached)
                && too_few >= self.copies
                && is_level(before, reached)
                && (reached < 0.5 || is_level(mean(too_few)?, mean(enough)?))
            {
                return Ok(Fewest::Unreachable { best: reached });
            }
        }
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            if target.is_met_by(measure(middle)?) {
                enough = middle;
            } else {
                too_few = middle;
            }
        }
        Ok(Fewest::Copies(enough))
    }
}

fn is_level(before: f64, after: f64) -> bool {
    after.min(before) >= after.max(before) * (1.0 - PROGRESS)
}

impl Target {
    fn check(self) -> Result<(), Error> {
        match self {
            Self::Mean(mean) => Positive.number("target_mean", mean),
            Self::Loss { within, probability } => {
                Positive.number("within", within)?;
                Probability.number("target_loss", probability)?;
                Positive.number("target_loss", probability)
            }
        }
    }

    fn measure(self, problem: &Problem) -> Result<f64, Error> {
        let chain = Chain::exact(problem)?;
        Ok(match self {
            Self::Mean(_) => chain.mean(),
            Self::Loss { within, .. } => chain.loss_within(within),
        })
    }

    fn is_met_by(self, measured: f64) -> bool {
        match self {
            Self::Mean(mean) => measured >= mean,
            Self::Loss { probability, .. } => measured <= probability,
        }
    }
}
