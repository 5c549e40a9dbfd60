//! The thesis's problem, its checks, and the choice of a method for it.

use crate::ErrorKind::{Infeasible, Invalid, TooLarge};
use crate::check::Range::{NonNegative, Probability};
use crate::{Error, check};

/// Up to here, every state is solved even if the nodes are identical.
const FEW_NODES: usize = 12;
const MOST_STEPS: usize = 1_000_000;

/// Describes one file on nodes that request it, and that may fail.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// The chance that each node requests the file in a step: one row, or a row per step.
    pub request_rates: Vec<Vec<f64>>,
    /// The cost of holding a copy for a step at each node.
    pub storage_cost: Vec<f64>,
    /// The cost of sending the file or an update from the row's node to the column's.
    pub link_cost: Vec<Vec<f64>>,
    /// Each node's updates per request.
    pub update_ratio: Vec<f64>,
    /// The horizon. Without it, the number of rows of rates, or with one row the steady state.
    pub steps: Option<usize>,
    /// The chance that each working node fails in a step.
    pub failure: Option<Vec<f64>>,
    /// The chance that each failed node comes back in a step. Without it, none does.
    pub recovery: Option<Vec<f64>>,
    /// The cost of restoring the file at each node when no copy is left. Without it, nothing.
    pub restore_cost: Option<Vec<f64>>,
    /// The fewest copies allowed.
    pub min_copies: Option<usize>,
    /// The most copies allowed.
    pub max_copies: Option<usize>,
    /// Sets of nodes, of each of which at most one may hold a copy.
    pub never_together: Vec<Vec<usize>>,
    /// How to solve it. Without it, the most detailed method that fits.
    pub method: Option<Method>,
}

/// Names a way to solve a [`Problem`]. All are exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Every state, for up to 14 nodes.
    States,
    /// States merged into counts, for up to 64 identical nodes.
    Merged,
    /// Only the best steady state, for up to 20 nodes that never fail.
    Shortcut,
}

impl Method {
    fn most_nodes(self) -> usize {
        match self {
            Self::States => 14,
            Self::Merged => u64::BITS as usize,
            Self::Shortcut => 20,
        }
    }
}

/// Says whether a set of holders meets the limits on copies (equation 2.3 and section III.5).
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Feasibility {
    Allowed,
    /// More copies could make it allowed.
    TooFew,
    /// Neither it nor any set that includes it is allowed.
    Barred,
}

impl Problem {
    /// The number of steps, or `None` for the steady state.
    pub fn horizon(&self) -> Option<usize> {
        self.steps.or(Some(self.request_rates.len()).filter(|&rows| rows > 1))
    }

    pub(super) fn nodes(&self) -> usize {
        self.link_cost.len()
    }

    pub(super) fn rates(&self, step: usize) -> &[f64] {
        self.request_rates.get(step).unwrap_or(&self.request_rates[0])
    }

    pub(super) fn fewest(&self) -> usize {
        self.min_copies.unwrap_or(1)
    }

    /// An optional list, with zeros standing in for it.
    pub(super) fn or_zeros(&self, row: &Option<Vec<f64>>) -> Vec<f64> {
        row.clone().unwrap_or_else(|| vec![0.0; self.nodes()])
    }

    pub(super) fn can_fail(&self) -> bool {
        self.failure.iter().flatten().any(|&chance| chance > 0.0)
    }

    pub(super) fn feasibility(&self, holders: u64) -> Feasibility {
        let copies = holders.count_ones() as usize;
        let mask = |group: &Vec<usize>| group.iter().fold(0, |mask, node| mask | 1 << node);
        let clashes = |group| (holders & mask(group)).count_ones() > 1;
        if copies > self.max_copies.unwrap_or(copies) || self.never_together.iter().any(clashes) {
            Feasibility::Barred
        } else if copies < self.fewest() {
            Feasibility::TooFew
        } else {
            Feasibility::Allowed
        }
    }

    /// Checks the problem, and picks the method.
    pub(super) fn check(&self) -> Result<Method, Error> {
        let nodes = self.nodes();
        check::links("link_cost", &self.link_cost, nodes)?;
        check::not_empty("request_rates", &self.request_rates)?;
        check::count("steps", self.horizon().unwrap_or(1), 1..=MOST_STEPS)?;
        match &self.request_rates[..] {
            [rates] => Probability.row("request_rates", rates, nodes)?,
            rows if Some(rows.len()) == self.horizon() => {
                Probability.rows("request_rates", rows, nodes)?;
            }
            rows => {
                let reason = format!("has {} rows, but needs 1 or as many as `steps`", rows.len());
                return Err(Invalid.at("request_rates", reason));
            }
        }
        NonNegative.row("storage_cost", &self.storage_cost, nodes)?;
        NonNegative.row("update_ratio", &self.update_ratio, nodes)?;
        Probability.row("failure", &self.or_zeros(&self.failure), nodes)?;
        Probability.row("recovery", &self.or_zeros(&self.recovery), nodes)?;
        NonNegative.row("restore_cost", &self.or_zeros(&self.restore_cost), nodes)?;
        check::count("min_copies", self.fewest(), 1..=nodes)?;
        check::count("max_copies", self.max_copies.unwrap_or(nodes), self.fewest()..=usize::MAX)?;
        for (index, group) in self.never_together.iter().enumerate() {
            let last = group.iter().copied().max().unwrap_or(0);
            check::node(format_args!("never_together[{index}]"), last, nodes)?;
        }

        let method = self.pick_method()?;
        let is_allowed = |holders| self.feasibility(holders) == Feasibility::Allowed;
        if !self.never_together.is_empty() && !(1..1 << nodes).any(is_allowed) {
            let reason = format!("leaves no room for `min_copies`, which is {}", self.fewest());
            return Err(Infeasible.at("never_together", reason));
        }
        Ok(method)
    }

    fn pick_method(&self) -> Result<Method, Error> {
        let nodes = self.nodes();
        let unmet_need = |method| match method {
            Method::Merged if !self.has_identical_nodes() => {
                Some("is `merged`, which needs identical nodes and no `never_together`")
            }
            Method::Shortcut if self.can_fail() || self.horizon().is_some() => {
                Some("is `shortcut`, which needs constant rates, no `steps` and no `failure`")
            }
            _ => None,
        };
        if let Some(reason) = self.method.and_then(unmet_need) {
            return Err(Invalid.at("method", reason));
        }
        let candidates = match self.method {
            Some(method) => vec![method],
            None if nodes <= FEW_NODES => vec![Method::States],
            None => vec![Method::Merged, Method::States, Method::Shortcut],
        };
        let fits = |&method: &Method| nodes <= method.most_nodes() && unmet_need(method).is_none();
        candidates.into_iter().find(fits).ok_or_else(|| {
            let [states, merged, shortcut] =
                [Method::States, Method::Merged, Method::Shortcut].map(Method::most_nodes);
            let reason = format!(
                "number {nodes}, but the limit is {states} for method `states` (memory triples \
                 with each node), {merged} for `merged` (identical nodes) and {shortcut} for \
                 `shortcut` (a steady state without failures)"
            );
            TooLarge.at("nodes", reason)
        })
    }

    fn has_identical_nodes(&self) -> bool {
        let is_even = |row: &Vec<f64>| row.iter().all(|&value| value == row[0]);
        let optional = [&self.failure, &self.recovery, &self.restore_cost].into_iter().flatten();
        let rows = [&self.storage_cost, &self.update_ratio].into_iter().chain(optional);
        let link = self.link_cost[0][self.nodes() - 1];
        let has_even_links = |(from, row): (usize, &Vec<f64>)| {
            row.iter().enumerate().all(|(to, &cost)| to == from || cost == link)
        };
        self.never_together.is_empty()
            && rows.chain(&self.request_rates).all(is_even)
            && self.link_cost.iter().enumerate().all(has_even_links)
    }
}
