//! The answer to the thesis's problem, and how the methods make it up.

use super::iteration::iterate;
use super::merged::Merged;
use super::sweep::Sweeper;
use super::{Method, Problem, fixed};
use crate::Error;

/// The best policy. Costs are totals over the horizon, or per step in the steady state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The method that found it.
    pub method: Method,
    /// Every state; one of each kind if they were merged; none after the shortcut.
    pub states: Vec<State>,
    /// The best allowed start with every node working, and the cost from there.
    pub best: Placement,
    /// The best policy that always aims at the same nodes, unless that is too slow to find.
    pub fixed: Option<Placement>,
    /// If the steady state did not settle, bounds on the cost per step from any state. Either it
    /// depends on the start, or the process mixes too slowly.
    pub unsettled: Option<[f64; 2]>,
}

/// A state of the nodes. Sets are bit masks, with node 0 the lowest bit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// The nodes that hold a copy.
    pub holders: u64,
    /// The nodes that are down.
    pub down: u64,
    /// The expected cost to go. In the steady state, the excess over that of the best start.
    pub cost: f64,
    /// The holders to aim for in the first step, if there is a choice to make.
    pub target: Option<u64>,
}

/// A set of holders, and what starting with it costs.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Placement {
    /// The holders, as a bit mask.
    pub holders: u64,
    /// The expected cost.
    pub cost: f64,
}

impl Solution {
    /// What moving copies saves against the best fixed placement.
    pub fn saving(&self) -> Option<f64> {
        self.fixed.map(|fixed| (fixed.cost - self.best.cost).max(0.0))
    }
}

impl Problem {
    /// Finds the best target for every state, by dynamic programming.
    pub fn solve(&self) -> Result<Solution, Error> {
        let method = self.check()?;
        let unfailing = fixed::best_unfailing(self, method);
        let policy = match method {
            Method::States => iterate(self, &mut Sweeper::new(self, None)),
            Method::Merged => iterate(self, &mut Merged::new(self)),
            Method::Shortcut => {
                let (best, fixed) = (unfailing, Some(unfailing));
                return Ok(Solution { method, states: Vec::new(), best, fixed, unsettled: None });
            }
        };
        let (best, fixed) = match (self.can_fail(), self.horizon()) {
            (true, _) => (policy.best, fixed::best_failing(self, method, policy.sweeps)),
            (false, Some(_)) => (policy.best, Some(unfailing)),
            (false, None) => (unfailing, Some(unfailing)),
        };
        let mut states = policy.states;
        if self.failure.is_none() && self.restore_cost.is_none() {
            states.retain(|state| state.holders != 0);
        }
        Ok(Solution { method, states, best, fixed, unsettled: policy.unsettled })
    }
}
