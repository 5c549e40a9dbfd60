//! What nodes tell each other in a round.

use isobar_model::shares::Offer;
use isobar_types::{GroupName, Session};

use crate::{Flow, Plan};

#[derive(Clone, Debug, PartialEq)]
pub struct Announcement {
    pub session: Session,
    pub sequence: u64,
    pub entries: Vec<Entry>,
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
