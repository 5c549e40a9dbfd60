//! How one copy of a file is split among nodes (Kurose and Simha).
//!
//! Running nodes use [`Queue`], [`Offer`] and the step functions. [`Problem::solve`] plays whole
//! rounds offline with the same parts.

mod descent;
mod forest;
mod market;
mod network;
mod problem;
mod queue;
mod records;
mod ring;
mod step;

pub use problem::{File, Method, Problem, Solution};
pub use queue::Queue;
pub use step::{Offer, gradient_step, newton_step, spread};

/// A row per file, with an entry per node.
type Shares = Vec<Vec<f64>>;
