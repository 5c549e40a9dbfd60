//! Many files under limits on capacity and waiting (Chu).

mod candidates;
mod limits;
mod problem;
mod program;
mod repair;
mod search;
mod shortlist;

pub use problem::{File, Problem, Solution};
pub use shortlist::{Placement, pick};
