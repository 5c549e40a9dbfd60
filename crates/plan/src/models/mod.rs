//! For each model: its input keys, its JSON, its text and its chart.

mod assignment;
mod copies;
mod lifetime;
mod shares;
mod space;

use std::io::Write;

use crate::Error;
use crate::input::{Field, Value};
use crate::output::Chart;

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

/// A solved problem, in each form that it can be shown.
pub(crate) trait Answer {
    /// A figure that is past the range of a float is written as null.
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()>;

    fn paragraphs(&self) -> Vec<String>;

    /// This may solve the problem again for other inputs.
    fn chart(&self) -> Result<Option<Chart>, Error> {
        Ok(None)
    }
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
