//! Moving chunks: which transfers a target calls for, and the queue in which they wait.

mod drain;
mod free_space;
mod planner;
mod pull;
mod queue;
#[cfg(test)]
mod tests;

pub(crate) use self::planner::HolderCounts;
pub use self::{
    drain::DrainEstimate,
    planner::Shortage,
    pull::{PullOrder, Urgency},
    queue::{MoveQueue, Throttle},
};
