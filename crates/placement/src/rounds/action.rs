//! What a round asks its node to do, and what it reports.

use std::collections::BTreeSet;

use isobar_types::{GroupName, NodeId, Split};

use super::Announcement;

/// Tells the node what to send, log or propose after a round.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Announce {
        to: BTreeSet<NodeId>,
        announcement: Announcement,
    },
    Stepped(Progress),
    Converged(Progress),
    /// Ask the catalog to adopt `split` for this node's cell, if the target is still at `revision`.
    Propose {
        group: GroupName,
        revision: u64,
        split: Split,
        gain_dollars: f64,
    },
}

/// Reports where a group's rounds stand. Costs are in dollars per million accesses.
#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    pub group: GroupName,
    /// Counted from when the inputs last upset the shares.
    pub round: u32,
    /// The derivative of equation 2 at this node, which is the negative of its marginal cost.
    pub marginal_utility: f64,
    pub spread: f64,
    pub share: f64,
    /// The mean cost of an access to the whole cell (equation 1).
    pub cost: f64,
    /// What this node took as given: reads a second in the cell, and the link cost of serving them here.
    pub cell_reads: f64,
    pub link_cost: f64,
}
