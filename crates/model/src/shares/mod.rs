//! How one copy of a file is split among nodes (Kurose and Simha).

mod queue;
mod step;

pub use queue::Queue;
pub use step::{Offer, gradient_step, newton_step, spread};
