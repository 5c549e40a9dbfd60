//! How long a file survives as nodes fail and join.
//!
//! Section and theorem numbers in this module refer to Quan-Lin Li, Fan-Qi Ma and Jing-Yu Ma, *A
//! Stochastic Model for File Lifetime and Security in Data Center Networks* (2018), which does not
//! number its equations.

mod chain;
mod elimination;
mod poisson;
mod problem;
mod solution;
mod target;

pub use problem::Problem;
pub use solution::Solution;
pub use target::{Fewest, Target};
