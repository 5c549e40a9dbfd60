//! The problem, its checks and its answer.

use crate::check::Range::{NonNegative, Positive};
use crate::{Error, ErrorKind, check};

/// Describes files that each need a set number of whole copies. Rates and costs are per second.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// How much each node can store. Without it, any amount.
    pub capacity: Option<Vec<f64>>,
    /// How much each line carries. Without it, nothing waits.
    pub line_rate: Option<f64>,
    /// The cost of storing a unit at each node.
    pub storage_cost: Vec<f64>,
    /// What the row's node pays per unit that it exchanges with the column's node.
    pub link_cost: Vec<Vec<f64>>,
    /// The files.
    pub files: Vec<File>,
    /// The gap at which to stop searching. With 0, only a proof or the time limit stops it.
    pub accept_gap: f64,
}

/// Gives one file's size and demand.
#[derive(Clone, Debug, Default)]
pub struct File {
    /// The room that a copy takes.
    pub size: f64,
    /// The amount that one request or update carries.
    pub transaction_size: f64,
    /// Updates per request.
    pub update_ratio: f64,
    /// How many nodes must hold it.
    pub copies: usize,
    /// How often each node requests it.
    pub rates: Vec<f64>,
    /// The longest mean wait for a line that each node accepts. Without it, any.
    pub max_wait: Option<Vec<f64>>,
}

/// Holds the best assignment found, which meets every limit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// Each file's holders, in ascending order.
    pub holders: Vec<Vec<usize>>,
    /// The cost per second.
    pub cost: f64,
    /// No assignment costs less than this.
    pub bound: f64,
    /// Whether the assignment is proved to be the best.
    pub optimal: bool,
    /// The room taken at each node.
    pub stored: Vec<f64>,
}

impl Solution {
    /// The most that a better assignment could save, as a fraction of the cost.
    pub fn gap(&self) -> f64 {
        if self.cost > self.bound { 1.0 - self.bound / self.cost } else { 0.0 }
    }
}

impl Problem {
    pub(super) fn nodes(&self) -> usize {
        self.link_cost.len()
    }

    /// A node's capacity, with leeway for rounding in a sum of sizes that just fills it.
    pub(super) fn room(&self, node: usize) -> f64 {
        self.capacity.as_ref().map_or(f64::INFINITY, |capacity| capacity[node] * (1.0 + 1e-12))
    }

    /// How long a line takes to carry one transaction of `file` (1/μ_j in equation 8).
    pub(super) fn service_time(&self, file: &File) -> f64 {
        self.line_rate.map_or(0.0, |rate| file.transaction_size / rate)
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let nodes = self.nodes();
        check::links("link_cost", &self.link_cost, nodes)?;
        NonNegative.row("storage_cost", &self.storage_cost, nodes)?;
        if let Some(capacity) = &self.capacity {
            NonNegative.row("capacity", capacity, nodes)?;
        }
        Positive.optional("line_rate", self.line_rate)?;
        NonNegative.number("accept_gap", self.accept_gap)?;
        check::not_empty("files", &self.files)?;
        for (index, file) in self.files.iter().enumerate() {
            let field = |name: &str| format!("files[{index}].{name}");
            NonNegative.number(field("size"), file.size)?;
            NonNegative.number(field("transaction_size"), file.transaction_size)?;
            NonNegative.number(field("update_ratio"), file.update_ratio)?;
            check::count(field("copies"), file.copies, 1..=nodes)?;
            NonNegative.row(field("rates"), &file.rates, nodes)?;
            if let Some(max_wait) = &file.max_wait {
                NonNegative.row(field("max_wait"), max_wait, nodes)?;
                if self.line_rate.is_none() {
                    return Err(ErrorKind::Invalid.at(field("max_wait"), "needs a `line_rate`"));
                }
            }
        }
        Ok(())
    }
}

impl File {
    pub(super) fn wait_limit(&self, reader: usize) -> f64 {
        self.max_wait.as_ref().map_or(f64::INFINITY, |max_wait| max_wait[reader])
    }
}
