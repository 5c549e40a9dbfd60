//! What nodes tell each other in a round.

use isobar_model::shares::Offer;
use isobar_types::{GroupName, NodeId, Session, Split};

use super::{Notice, Report};
use crate::{Flow, Plan};

#[derive(Clone, Debug, PartialEq)]
pub struct Announcement {
    pub session: Session,
    pub sequence: u64,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// From a member to its peers, in a small cluster.
    Broadcast(Vec<Entry>),
    /// From a member to a relay.
    Reports(Vec<Report>),
    /// From a relay to a member that reports to it.
    Notices(Vec<Notice>),
    /// From a relay to a member that does not.
    Invitation,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub group: GroupName,
    /// The newest that the sender knows, so that plans spread without the coordinator.
    pub plan: Plan,
    /// Arriving at the sender.
    pub reads: Flow,
    pub writes: Flow,
    /// `None` while nobody in the sender's cell reads the group.
    pub bid: Option<Bid>,
}

/// One node's part of the sums that its cell decides by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bid {
    /// In dollars per million accesses to the cell, like `cost`.
    pub offer: Offer,
    /// The most share that the sender has room for.
    pub limit: f64,
    pub cost: f64,
    /// The part of the marginal that is the links.
    pub link_cost: f64,
    /// Dollars saved within the horizon by going from the committed share to the offered one, less
    /// the cost of the move.
    pub gain: f64,
    /// The standard error of `gain`.
    pub gain_error: f64,
}

/// The demand for a group that arrives at one node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Source {
    pub node: NodeId,
    pub reads: Flow,
    pub writes: Flow,
}

/// What the bids of a cell come to, for one of its bidders.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// The bidder's next.
    pub share: f64,
    /// The bidder's, once links that differ too little to measure are taken as equal.
    pub marginal: f64,
    pub link_cost: f64,
    /// The rest is of the whole cell.
    pub cost: f64,
    pub spread: f64,
    pub mean_marginal: f64,
    /// The highest that any holder bid.
    pub dearest_marginal: f64,
    /// Whether the shares that were bid add up.
    pub is_whole: bool,
    /// Whether moving to them would repay its cost.
    pub is_worthwhile: bool,
    /// If so, those shares and the dollars saved. Only for the first bidder, which speaks for the cell.
    pub proposal: Option<(Split, f64)>,
}

impl Verdict {
    pub(super) fn is_level(&self, tolerance: f64) -> bool {
        self.is_whole && self.spread <= tolerance * self.mean_marginal
    }
}
