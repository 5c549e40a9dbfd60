//! Many files under limits on capacity and waiting (Chu).

mod candidates;
mod limits;
mod problem;
mod program;
mod repair;
mod search;

pub use problem::{File, Problem, Solution};
