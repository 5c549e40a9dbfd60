//! Each model has a file here with its input keys, its JSON, its text and its chart.

mod assignment;
mod copies;
mod lifetime;
mod shares;
mod space;

use crate::Error;
use crate::answer::Answer;
use crate::input::{Field, Value};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Model {
    /// How to split one copy of each file among nodes
    Shares,
    /// Where to keep copies, over time and under failures
    Copies,
    /// How long a file survives, and how many copies it needs
    Lifetime,
    /// Where to put many files, under limits on capacity and waiting
    Assignment,
    /// How to share a disk among growing files
    Space,
}

impl Model {
    pub(crate) fn solve(self, input: &Value) -> Result<Box<dyn Answer>, Error> {
        let input = Field::root(input);
        Ok(match self {
            Self::Shares => Box::new(shares::solve(input)?),
            Self::Copies => Box::new(copies::solve(input)?),
            Self::Lifetime => Box::new(lifetime::solve(input)?),
            Self::Assignment => Box::new(assignment::solve(input)?),
            Self::Space => Box::new(space::solve(input)?),
        })
    }
}
