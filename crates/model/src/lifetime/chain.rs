//! The exact and the approximate chain, and the distribution of their time to absorption.

use std::f64::consts::PI;

use libm::lgamma;
use num_complex::Complex64;
use num_traits::NumAssign;

use super::elimination::Band;
use super::{Problem, poisson};
use crate::{Error, ErrorKind};

/// Each rate takes 16 bytes when the chance of loss is wanted.
const MOST_RATES: f64 = (1 << 25) as f64;

/// Holds the rates of a Markov chain whose absorption is the loss of the file.
pub(super) struct Chain {
    /// The state left, the state entered, and the rate.
    moves: Vec<(usize, usize, f64)>,
    /// The rate of loss in each state.
    losses: Vec<f64>,
    start: usize,
}

impl Chain {
    /// The chain on nodes and copies, with a level of states for each number of nodes.
    ///
    /// This is the generator T of section 4. The paper's levels have no end; we cut them off far
    /// past the tail of the number of nodes.
    pub(super) fn exact(problem: &Problem) -> Result<Self, Error> {
        if has_nodes_to_spare(problem) {
            return Self::approximate(problem);
        }
        let Problem { failure_rate, join_rate, copy_rate, .. } = *problem;
        let (levels, width) = size(problem)?;
        // Level n has min(n, width) states, so those below it are a triangle and a rectangle.
        let index = |nodes: usize, copies: usize| {
            let narrow = (nodes - 1).min(width);
            narrow * (narrow + 1) / 2 + (nodes - 1 - narrow) * width + copies - 1
        };
        let (mut moves, mut losses) = (Vec::new(), Vec::new());
        for nodes in 1..=levels {
            for copies in 1..=nodes.min(width) {
                let mut add = |to, rate| moves.push((index(nodes, copies), to, rate));
                if nodes < levels {
                    add(index(nodes + 1, copies), join_rate);
                }
                if copies < nodes.min(width) {
                    add(index(nodes, copies + 1), copies as f64 * copy_rate);
                }
                if copies < nodes {
                    add(index(nodes - 1, copies), (nodes - copies) as f64 * failure_rate);
                }
                if copies > 1 {
                    add(index(nodes - 1, copies - 1), copies as f64 * failure_rate);
                }
                losses.push(if copies == 1 { failure_rate } else { 0.0 });
            }
        }
        Ok(Self { moves, losses, start: index(problem.nodes, problem.copies) })
    }

    /// The chain on copies alone, where copying is slowed by the chance that no node is free.
    ///
    /// This is the generator S of section 3.2. Its printed form has μ_d where μ_(d−1) belongs, so
    /// we build it from the rates that the section defines.
    pub(super) fn approximate(problem: &Problem) -> Result<Self, Error> {
        let (_, width) = size(problem)?;
        let mut moves = Vec::new();
        for copies in 1..width {
            let free = poisson::exceeds(problem.mean_nodes(), copies);
            moves.push((copies - 1, copies, copies as f64 * problem.copy_rate * free));
            moves.push((copies, copies - 1, (copies + 1) as f64 * problem.failure_rate));
        }
        let mut losses = vec![0.0; width];
        losses[0] = problem.failure_rate;
        Ok(Self { moves, losses, start: problem.copies - 1 })
    }

    /// The mean lifetime, and then the means of its square, its cube and so on, each in units of
    /// the mean lifetime so as not to overflow.
    ///
    /// The k-th moment is k!·(−T)^−k·1 at the starting state (theorems 2 and 3).
    pub(super) fn moments<const COUNT: usize>(&self) -> (f64, [f64; COUNT]) {
        let factors = self.band(0.0).eliminate();
        let mut powers = factors.solve(vec![1.0; self.losses.len()]);
        let mean = powers[self.start];
        powers.iter_mut().for_each(|power| *power /= mean);
        let higher = std::array::from_fn(|index| {
            let order = (index + 2) as f64;
            powers = factors.solve(powers.iter().map(|power| order * power / mean).collect());
            powers[self.start]
        });
        // Past the range of a float, a zero rate meets an infinite time and gives NaN.
        (if mean.is_nan() { f64::INFINITY } else { mean }, higher)
    }

    pub(super) fn mean(&self) -> f64 {
        self.moments::<0>().0
    }

    /// The chance of absorption within `time`, by the Euler method of Abate and Whitt for
    /// inverting a Laplace transform. Unlike stepping through time, its work does not grow with
    /// the fastest rate, and its error is relative even when the chance is tiny.
    ///
    /// This is our addition: the paper works out only the moments.
    pub(super) fn loss_within(&self, time: f64) -> f64 {
        /// Aliasing shrinks as e^-DAMPING, while rounding error grows as e^(DAMPING / 2).
        const DAMPING: f64 = 25.0;
        const TERMS: usize = 32;
        const AVERAGINGS: usize = 16;

        let losses: Vec<Complex64> = self.losses.iter().map(Complex64::from).collect();
        let mut sum = 0.0;
        let mut partial_sums: [f64; TERMS] = std::array::from_fn(|term| {
            let point = Complex64::new(DAMPING / 2.0, term as f64 * PI);
            let transform = self.band(point / time).eliminate().solve(losses.clone())[self.start];
            let weight = if term == 0 { 0.5 } else { (-1.0_f64).powi(term as i32) };
            sum += weight * (transform / point).re;
            sum
        });
        for _ in 0..AVERAGINGS {
            for term in (1..TERMS).rev() {
                partial_sums[term] = partial_sums[term].midpoint(partial_sums[term - 1]);
            }
        }
        ((DAMPING / 2.0).exp() * partial_sums[TERMS - 1]).clamp(0.0, 1.0)
    }

    /// The chain's rates, with every state also leaving at the rate `discount`.
    fn band<T: NumAssign + Copy + From<f64>>(&self, discount: T) -> Band<T> {
        let reach = self.moves.iter().map(|&(from, to, _)| from.abs_diff(to)).max().unwrap_or(0);
        let exits = self.losses.iter().map(|&loss| T::from(loss) + discount).collect();
        let mut band = Band::new(exits, reach);
        for &(from, to, rate) in &self.moves {
            band.set(from, to, rate.into());
        }
        band
    }
}

/// Whether the nodes never fall to `max_copies`, even in the longest life that a float can hold.
/// Their number then has no bearing on the copies, and the approximate chain is exact.
///
/// This bound is ours.
fn has_nodes_to_spare(problem: &Problem) -> bool {
    let (mean, few) = (problem.mean_nodes(), problem.max_copies as f64);
    let many = mean.min(problem.nodes as f64);
    // The odds of a failure before a join are n / mean, at each n on the way down.
    many > few && lgamma(many + 1.0) - lgamma(few + 1.0) - (many - few) * mean.ln() < -1000.0
}

/// The most nodes and the most copies that the chains follow.
fn size(problem: &Problem) -> Result<(usize, usize), Error> {
    let mean = problem.mean_nodes();
    let levels = (mean.max(problem.nodes as f64) + poisson::margin(mean)).ceil();
    let width = levels.min(problem.max_copies as f64);
    let levels = if has_nodes_to_spare(problem) { 1.0 } else { levels };
    // The band's rates, and as much again as ten of them for each state's moves and sums.
    let rates = levels * width * (2.0 * width + 13.0);
    if rates > MOST_RATES {
        let field = match () {
            () if width * width > levels / 100.0 => "max_copies",
            () if mean > problem.nodes as f64 => "join_rate",
            () => "nodes",
        };
        let reason = format!(
            "is too large: the chain would need {:.0} MiB, and the limit is {} MiB",
            rates / 65536.0,
            MOST_RATES / 65536.0
        );
        return Err(ErrorKind::TooLarge.at(field, reason));
    }
    Ok((levels as usize, width as usize))
}
