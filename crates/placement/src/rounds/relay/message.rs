//! What members and their relay tell each other.
//!
//! Only a plan's cells and a census grow with the cluster. Each side shows by a fingerprint which it
//! has, and is sent them until it shows the right one.

use isobar_types::GroupName;

use crate::{Bid, Flow, Plan, Source, Verdict};

/// A member's word on one group.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub group: GroupName,
    pub outline: Outline,
    /// The fingerprint of the census that the sender has.
    pub census: Option<u64>,
    /// Arriving at the sender.
    pub reads: Flow,
    pub writes: Flow,
    pub bid: Option<Bid>,
}

/// A relay's word to one member on one group.
#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    pub group: GroupName,
    pub outline: Outline,
    /// Everyone's demand. Empty if the member has it already.
    pub census: Vec<Source>,
    pub verdict: Option<Verdict>,
}

/// The newest plan that the sender knows.
#[derive(Clone, Debug, PartialEq)]
pub struct Outline {
    /// Has no cells if the recipient has them already.
    pub plan: Plan,
    /// Of the cells.
    pub fingerprint: u64,
}

impl Outline {
    pub(super) fn new(plan: &Plan, fingerprint: u64, with_cells: bool) -> Self {
        let cells = if with_cells { plan.cells.clone() } else { Vec::new() };
        Self { plan: Plan { cells, ..*plan }, fingerprint }
    }

    pub(in crate::rounds) fn whole(&self) -> Option<&Plan> {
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

/// How many more nodes one message may list, in cells, censuses and proposals. The rest wait for a
/// later round, so that many groups starting at once cannot make a message too long to send.
pub(in crate::rounds) struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(16_384)
    }
}

impl Allowance {
    /// The last list may overdraw, so that none is too long ever to go.
    pub(super) fn spend(&mut self, nodes: usize) -> bool {
        let left = self.0;
        self.0 = left.saturating_sub(nodes);
        left > 0
    }
}
