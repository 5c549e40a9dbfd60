//! How one copy of a file is split among nodes.
//!
//! Section and equation numbers in this module refer to James F. Kurose and Rahul Simha, *A
//! Microeconomic Approach to Optimal File Allocation* (1985). They maximise a utility (equation 2).
//! We minimise its negative, the cost, so our marginals have the opposite sign.
//!
//! Running nodes use [`Queue`], [`Offer`] and the step functions. [`Problem::solve`] plays whole
//! rounds offline with the same parts.

mod descent;
mod forest;
mod methods;
mod network;
mod problem;
mod quadratic;
mod queue;
mod records;
mod ring;
mod solution;
mod step;

use problem::Shares;
pub use problem::{File, Method, Problem};
pub use queue::Queue;
pub use solution::Solution;
pub use step::{Offer, gradient_step, newton_step, spread};
