//! The offline problem and its checks.

use super::records;
use crate::ErrorKind::{Infeasible, Invalid, TooLarge};
use crate::check::Range::{NonNegative, Positive};
use crate::{Error, check};

/// Each share takes about 100 bytes while it is solved for.
const MOST_SHARES: usize = 4_000_000;

/// Shares have a row per file, with an entry per node.
pub(super) type Shares = Vec<Vec<f64>>;

/// Describes files to split among nodes that serve as queues.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// The cost of a read by the row's node from the column's node.
    pub link_cost: Vec<Vec<f64>>,
    /// The same for an update, if that differs.
    pub update_cost: Option<Vec<Vec<f64>>>,
    /// The requests that each node can serve per unit of time.
    pub service_rates: Vec<f64>,
    /// Each node's standard deviation of service time over its mean. Without it, 1 (M/M/1).
    pub service_variation: Option<Vec<f64>>,
    /// The cost of one unit of delay.
    pub delay_weight: f64,
    /// The files, which share the nodes' queues.
    pub files: Vec<File>,
    /// How a round moves share.
    pub method: Method,
    /// The spread of marginals at which to stop; for a ring, the step at which to stop.
    pub tolerance: Option<f64>,
    /// The most rounds to play. The default shrinks as the problem grows.
    pub max_rounds: Option<usize>,
}

/// Gives one file's demand.
#[derive(Clone, Debug, Default)]
pub struct File {
    /// How often each node reads the file.
    pub rates: Vec<f64>,
    /// How often each node updates it.
    pub update_rates: Option<Vec<f64>>,
    /// The shares to start from. Without them, shares start in proportion to service rates.
    pub start: Option<Vec<f64>>,
    /// How many records the file has, if its shares are to be rounded to whole ones.
    pub records: Option<usize>,
}

/// Says how a round moves share.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Scaled by second derivatives, with nothing to tune.
    #[default]
    Newton,
    /// The paper's step.
    Gradient {
        /// Share moved per unit of marginal. Without it, each round picks a safe one.
        step: Option<f64>,
    },
    /// Nodes trade only with their neighbours, and through neighbours that hold nothing.
    Neighbours {
        /// The pairs of neighbours.
        edges: Vec<[usize; 2]>,
    },
    /// Several copies laid end to end on a one-way ring, in the order of the nodes.
    Ring {
        /// How many copies each file has.
        copies: usize,
        /// About the most share that a round moves, until oscillation shrinks it.
        step: Option<f64>,
    },
}

impl Problem {
    pub(super) fn copies(&self) -> usize {
        if let Method::Ring { copies, .. } = self.method { copies } else { 1 }
    }

    /// The shares of each file before the first round.
    pub(super) fn start(&self) -> Shares {
        let start = |file: &File| self.scaled(file.start.as_ref().unwrap_or(&self.service_rates));
        self.files.iter().map(start).collect()
    }

    /// The shares of one file that are in proportion to `weights`.
    pub(super) fn scaled(&self, weights: &[f64]) -> Vec<f64> {
        let sum: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / sum * self.copies() as f64).collect()
    }

    pub(super) fn round_limit(&self) -> usize {
        let shares = self.files.len() * self.link_cost.len();
        self.max_rounds.unwrap_or((10_000_000 / shares).clamp(200, 100_000))
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let nodes = self.link_cost.len();
        check::links("link_cost", &self.link_cost, nodes)?;
        if let Some(update_cost) = &self.update_cost {
            check::links("update_cost", update_cost, nodes)?;
        }
        Positive.row("service_rates", &self.service_rates, nodes)?;
        if let Some(variation) = &self.service_variation {
            NonNegative.row("service_variation", variation, nodes)?;
        }
        NonNegative.number("delay_weight", self.delay_weight)?;
        Positive.optional("tolerance", self.tolerance)?;
        check::count("max_rounds", self.max_rounds.unwrap_or(0), 0..=10_000_000)?;
        check::count("copies", self.copies(), 1..=nodes)?;
        if let Method::Gradient { step } | Method::Ring { step, .. } = self.method {
            Positive.optional("step", step)?;
        }
        check::not_empty("files", &self.files)?;
        if self.files.len() * nodes > MOST_SHARES {
            let reason = format!("times nodes is past the limit of {MOST_SHARES}");
            return Err(TooLarge.at("files", reason));
        }
        for (index, file) in self.files.iter().enumerate() {
            file.check(&format!("files[{index}]"), nodes, self.copies() as f64)?;
        }
        self.check_load()
    }

    /// Section 4 needs each node to be able to serve the whole load. We need only all of them
    /// together.
    fn check_load(&self) -> Result<(), Error> {
        let demand: f64 = self.files.iter().map(File::total_rate).sum();
        let supply: f64 = self.service_rates.iter().sum();
        if demand == 0.0 {
            return Err(Invalid.at("files", "have `rates` of 0 throughout, so nothing has a cost"));
        }
        // The margin covers rounding in the sums, which must leave every node short of its rate.
        if demand >= supply * (1.0 - 1e-12) {
            let reason = format!(
                "sum to {supply:?}, but the files' rates sum to {demand:?}: the nodes are \
                 overloaded however the files are split"
            );
            return Err(Infeasible.at("service_rates", reason));
        }
        Ok(())
    }
}

impl File {
    pub(super) fn total_rate(&self) -> f64 {
        self.rates.iter().chain(self.update_rates.iter().flatten()).sum()
    }

    fn check(&self, path: &str, nodes: usize, copies: f64) -> Result<(), Error> {
        NonNegative.row(format_args!("{path}.rates"), &self.rates, nodes)?;
        if let Some(rates) = &self.update_rates {
            NonNegative.row(format_args!("{path}.update_rates"), rates, nodes)?;
        }
        if let Some(start) = &self.start {
            let field = format!("{path}.start");
            NonNegative.row(&field, start, nodes)?;
            let sum: f64 = start.iter().sum();
            // Loose enough for thirds typed as 0.33.
            if (sum - copies).abs() > 0.015 * copies {
                return Err(Invalid.at(field, format!("sums to {sum:?}, but must sum to {copies}")));
            }
        }
        check::count(format_args!("{path}.records"), self.records.unwrap_or(1), 1..=records::MOST)
    }
}
