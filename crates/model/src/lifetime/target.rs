//! The search for the fewest copies that meet a target. It is ours: the paper only plots the mean
//! against the limit on copies (figure 4).

use super::Problem;
use super::chain::Chain;
use crate::Error;
use crate::check::Range::{Positive, Probability};

/// Doubling the copies must change the result by this fraction for more to be worth trying.
const PROGRESS: f64 = 1e-7;

/// Says how durable the file must be.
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

/// Says whether some limit on copies meets a [`Target`].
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
        let mut before = None;
        loop {
            let reached = measure(enough).map_err(|error| match too_few {
                0 => error,
                _ => target.out_of_reach(too_few, error),
            })?;
            if target.is_met_by(reached) {
                break;
            }
            if too_few >= self.copies && before.is_some_and(|before| is_level(before, reached)) {
                // A loss can be all but certain at several limits in a row, while the mean rises.
                let mean =
                    |most| Chain::exact(&self.with_max_copies(most)).map(|chain| chain.mean());
                let is_certain = matches!(target, Target::Loss { .. }) && reached > 0.999;
                if !is_certain || is_level(mean(too_few)?, mean(enough)?) {
                    return Ok(Fewest::Unreachable { best: reached });
                }
            }
            (too_few, enough, before) = (enough, 2 * enough, Some(reached));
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

    /// Blames the target for a chain that the search has made too large.
    fn out_of_reach(self, too_few: usize, error: Error) -> Error {
        let field = if let Self::Mean(_) = self { "target_mean" } else { "target_loss" };
        error.kind.at(field, format!("is not met by {too_few} copies, and at twice that {error}"))
    }

    fn is_met_by(self, measured: f64) -> bool {
        match self {
            Self::Mean(mean) => measured >= mean,
            Self::Loss { probability, .. } => measured <= probability,
        }
    }
}
