//! Many files under limits on capacity and waiting.
//!
//! Section and equation numbers in this module refer to Wesley W. Chu, *Optimal File Allocation in
//! a Multiple Computer System* (1969).

mod candidates;
mod limits;
mod problem;
mod program;
mod repair;
mod search;
mod shortlist;
mod usage;

pub use problem::{File, Problem, Solution};
pub use shortlist::{Placement, pick};
