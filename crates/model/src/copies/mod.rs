//! Where copies live, over time and under failures (Ros Perán).
//!
//! [`Problem`] is the thesis's process, and [`Fleet`] the variant that a running system uses.

mod decision;
mod fixed;
mod fleet;
mod iteration;
mod merged;
mod problem;
mod solution;
mod sweep;
mod table;

pub use fleet::{Choice, Fleet};
pub use problem::{Method, Problem};
pub use solution::{Placement, Solution, State};
