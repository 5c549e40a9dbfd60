//! Gaussian elimination on a banded absorbing chain, without ever subtracting.
//!
//! Rates can differ by many orders of magnitude, and the chance of absorption is then lost in
//! the rounding of a diagonal entry. Each diagonal is therefore rebuilt as the sum of the rates
//! out of its state (Grassmann, Taksar and Heyman).
//!
//! This takes the place of the RG-factorisation in section 4, which works level by level too, but
//! subtracts.

use std::ops::Range;

use num_traits::NumAssign;

/// Holds the rates between states that are at most `reach` apart, and from each into absorption.
pub(super) struct Band<T> {
    reach: usize,
    rates: Vec<T>,
    /// The rate of absorption; after elimination, the total rate out.
    exits: Vec<T>,
}

/// Holds a chain with every state eliminated, and solves for any rewards in one pass each way.
pub(super) struct Factors<T>(Band<T>);

impl<T: NumAssign + Copy> Band<T> {
    pub(super) fn new(exits: Vec<T>, reach: usize) -> Self {
        Self { reach, rates: vec![T::zero(); exits.len() * (2 * reach + 1)], exits }
    }

    pub(super) fn set(&mut self, from: usize, to: usize, rate: T) {
        let place = self.place(from, to);
        self.rates[place] = rate;
    }

    /// Removes the states in order, rerouting the rates into each to where it would lead.
    pub(super) fn eliminate(mut self) -> Factors<T> {
        let mut chances = Vec::new();
        for state in 0..self.exits.len() {
            let later = self.later(state);
            let onward = self.span(state, later.clone());
            let exit = self.exits[state];
            let total = self.rates[onward.clone()].iter().fold(exit, |sum, &rate| sum + rate);
            self.exits[state] = total;
            chances.clear();
            chances.extend(self.rates[onward].iter().map(|&rate| rate / total));
            let absorbed = exit / total;

            for from in later.clone() {
                let inward = self.rates[self.place(from, state)];
                self.exits[from] += inward * absorbed;
                let rerouted = self.span(from, later.clone());
                for (rate, &chance) in self.rates[rerouted].iter_mut().zip(&chances) {
                    *rate += inward * chance;
                }
            }
        }
        Factors(self)
    }

    fn later(&self, state: usize) -> Range<usize> {
        state + 1..(state + 1 + self.reach).min(self.exits.len())
    }

    fn place(&self, from: usize, to: usize) -> usize {
        from * 2 * self.reach + self.reach + to
    }

    fn span(&self, from: usize, to: Range<usize>) -> Range<usize> {
        self.place(from, to.start)..self.place(from, to.end)
    }
}

impl<T: NumAssign + Copy> Factors<T> {
    /// The expected total reward from each state, given the rate at which each state earns it.
    pub(super) fn solve(&self, mut rewards: Vec<T>) -> Vec<T> {
        let Self(band) = self;
        for state in 0..rewards.len() {
            let per_visit = rewards[state] / band.exits[state];
            for from in band.later(state) {
                rewards[from] += band.rates[band.place(from, state)] * per_visit;
            }
        }
        for state in (0..rewards.len()).rev() {
            let onward =
                band.later(state).map(|to| band.rates[band.place(state, to)] * rewards[to]);
            rewards[state] = onward.fold(rewards[state], T::add) / band.exits[state];
        }
        rewards
    }
}
