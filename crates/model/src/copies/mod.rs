//! Where copies live, over time and under failures.
//!
//! Section and equation numbers in this module refer to Francisco de Asís Ros Perán, *Dynamic File
//! Allocation in a Computer Network* (1976). [`Problem`] is that thesis's process, and [`Fleet`] is
//! our variant of it for a running system.

mod decision;
mod fixed;
mod fleet;
mod iteration;
mod merged;
mod problem;
mod solution;
mod state;
mod sweep;
mod table;

pub use fleet::{Choice, Fleet};
pub use problem::{Method, Problem};
pub use solution::Solution;
pub use state::{Placement, State};
#[doc(hidden)]
pub use table::members;
