//! What nodes tell each other in a round.
//!
//! Between a member and its relay, only a plan's cells and the list of demand grow with the cluster.
//! Each side shows by a fingerprint which it has, and is sent them until it shows the right one.

use isobar_model::shares::Offer;
use isobar_types::{GroupName, NodeId, Session, Split};

use crate::{Flow, Plan};

/// Costs are announced per this many accesses, which makes them numbers near one.
pub(super) const ACCESSES_PER_COST_UNIT: f64 = 1e6;

/// Carries a node's whole state for one round. The session and sequence put its messages in order.
#[derive(Clone, Debug, PartialEq)]
pub struct Announcement {
    pub session: Session,
    pub sequence: u64,
    pub content: AnnouncementBody,
}

/// Holds the body of an announcement, which depends on who sends it to whom.
#[derive(Clone, Debug, PartialEq)]
pub enum AnnouncementBody {
    /// From a member to its peers, in a small cluster.
    Broadcast(Vec<Entry>),
    /// From a member to a relay.
    Reports(Vec<MemberReport>),
    /// From a relay to a member that reports to it.
    Updates(Vec<RelayUpdate>),
    /// From a relay to a member that does not.
    Invitation,
}

/// Carries a broadcasting node's demand and bid for one group.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub group: GroupName,
    /// The newest that the sender knows, so that plans spread without the coordinator.
    pub plan: Plan,
    /// This is the demand that arrives at the sender.
    pub reads: Flow,
    pub writes: Flow,
    /// `None` while nobody in the sender's cell reads the group.
    pub bid: Option<Bid>,
}

/// A bid is one node's part of the sums that its cell decides by.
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

/// Gives the demand for a group that arrives at one node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NodeDemand {
    pub node: NodeId,
    pub reads: Flow,
    pub writes: Flow,
}

/// Tells one bidder what the bids of its cell come to.
#[derive(Clone, Debug, PartialEq)]
pub struct RoundResult {
    /// The bidder's next share.
    pub share: f64,
    /// The bidder's marginal, once links that differ too little to measure are taken as equal.
    pub marginal: f64,
    pub link_cost: f64,
    /// This and the remaining fields describe the whole cell.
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

impl RoundResult {
    /// The stopping rule of section 5.2, except that our tolerance is a fraction of the mean marginal.
    pub(super) fn is_converged(&self, tolerance: f64) -> bool {
        self.is_whole && self.spread <= tolerance * self.mean_marginal
    }
}

/// Carries a member's demand and bid for one group to its relay.
#[derive(Clone, Debug, PartialEq)]
pub struct MemberReport {
    pub group: GroupName,
    pub summary: PlanSummary,
    /// The fingerprint of the list of demand that the sender has.
    pub demand_fingerprint: Option<u64>,
    /// This is the demand that arrives at the sender.
    pub reads: Flow,
    pub writes: Flow,
    pub bid: Option<Bid>,
}

/// Carries a relay's answer on one group to one member.
#[derive(Clone, Debug, PartialEq)]
pub struct RelayUpdate {
    pub group: GroupName,
    pub summary: PlanSummary,
    /// Everyone's demand. Empty if the member has it already.
    pub demand: Vec<NodeDemand>,
    /// The member's result, once its cell has taken a step.
    pub result: Option<RoundResult>,
}

/// Identifies the newest plan that the sender knows.
#[derive(Clone, Debug, PartialEq)]
pub struct PlanSummary {
    /// Has no cells if the recipient has them already.
    pub plan: Plan,
    /// The fingerprint of the cells, whether they are sent or not.
    pub fingerprint: u64,
}

impl PlanSummary {
    pub(super) fn new(plan: &Plan, fingerprint: u64, with_cells: bool) -> Self {
        let cells = if with_cells { plan.cells.clone() } else { Vec::new() };
        Self { plan: Plan { cells, ..*plan }, fingerprint }
    }

    pub(super) fn whole(&self) -> Option<&Plan> {
        (!self.plan.cells.is_empty()).then_some(&self.plan)
    }

    /// The whole plan, if it supersedes `known`, whose cells have `fingerprint`.
    pub(super) fn successor_to(&self, known: &Plan, fingerprint: u64) -> Option<Plan> {
        if self.fingerprint != fingerprint {
            return self.whole().filter(|plan| plan.supersedes(known)).cloned();
        }
        let age = |plan: &Plan| (plan.revision, plan.catalog_position);
        (age(&self.plan) > age(known)).then(|| Plan { cells: known.cells.clone(), ..self.plan })
    }
}
