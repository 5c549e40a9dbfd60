//! The states of the process, with their costs.

/// Says which nodes hold a copy and which are down. Sets are bit masks, with node 0 the lowest bit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// The nodes that hold a copy.
    pub holders: u64,
    /// The nodes that are down.
    pub down: u64,
    /// The expected cost to go. In the steady state, the excess over that of the best start.
    pub cost: f64,
    /// The holders to aim for in the first step, if there is a choice to make.
    pub target: Option<u64>,
}

/// Pairs a set of holders with the cost of starting from it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Placement {
    /// The holders, as a bit mask.
    pub holders: u64,
    /// The expected cost.
    pub cost: f64,
}
