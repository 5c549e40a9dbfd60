//! The answer to the thesis's problem, and how the methods make it up.

use super::iteration::{Policy, iterate};
use super::merged::Merged;
use super::sweep::AllStates;
use super::{Method, Placement, Problem, State, fixed};
use crate::Error;

/// Holds the best policy. Costs are totals over the horizon, or per step in the steady state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The method that found it.
    pub method: Method,
    /// Every state; one of each kind if they were merged; none after the shortcut.
    pub states: Vec<State>,
    /// The best allowed start with every node working, and the cost from there.
    pub best: Placement,
    /// If the steady state did not settle, bounds on the cost per step from any state. Either it
    /// depends on the start, or the process mixes too slowly.
    pub unsettled: Option<[f64; 2]>,
    sweeps: usize,
}

impl Problem {
    /// Finds the best target for every state, by dynamic programming.
    pub fn solve(&self) -> Result<Solution, Error> {
        let method = self.check()?;
        let shortcut = || fixed::best_unfailing(self, method);
        let Policy { mut states, mut best, unsettled, sweeps } = match method {
            Method::States => iterate(self, &mut AllStates::new(self, None)),
            Method::Merged => iterate(self, &mut Merged::new(self)),
            Method::Shortcut => {
                Policy { states: Vec::new(), best: shortcut(), unsettled: None, sweeps: 0 }
            }
        };
        // The shortcut is exact even where the iteration has not settled.
        if method != Method::Shortcut && self.horizon().is_none() && !self.can_fail() {
            best = shortcut();
        }
        if self.failure.is_none() && self.restore_cost.is_none() {
            states.retain(|state| state.holders != 0);
        }
        Ok(Solution { method, states, best, unsettled, sweeps })
    }

    /// The best policy that always aims at the same nodes, to compare with this problem's
    /// `solution`. Under failures there is none if it would take more than some seconds to find.
    pub fn best_fixed(&self, solution: &Solution) -> Option<Placement> {
        if self.can_fail() {
            fixed::best_failing(self, solution.method, solution.sweeps)
        } else {
            Some(fixed::best_unfailing(self, solution.method))
        }
    }
}
