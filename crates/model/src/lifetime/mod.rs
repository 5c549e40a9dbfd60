//! How long a file survives as nodes fail and join (Li, Ma and Ma).

mod chain;
mod elimination;
mod poisson;
mod problem;
mod target;

pub use problem::{Problem, Solution};
pub use target::{Fewest, Target};
