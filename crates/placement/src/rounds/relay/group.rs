//! One group at the relay: its plan, its demand, and the results of each cell.

use std::collections::BTreeMap;

use isobar_types::{GroupName, NodeId, Policy};

use super::{ListBudget, fingerprint};
use crate::{
    Bid, Cell, MemberReport, NodeDemand, Plan, PlanSummary, RelayUpdate, RoundResult,
    rounds::{
        cell_bids::{CellBids, Quorum},
        traffic::Flows,
    },
};

/// The list of demand stands for a round for each this many nodes in it. Among many readers one is
/// always changing, and sending every change to everyone would make the bytes of a round quadratic.
const NODES_PER_ROUND: usize = 32;

/// Keeps what a relay knows of one group.
pub(super) struct RelayedGroup {
    plan: Plan,
    cells_fingerprint: u64,
    demand: Vec<NodeDemand>,
    demand_fingerprint: u64,
    demand_age_rounds: usize,
    /// These are in the order of the plan's cells.
    cells: Vec<RelayedCell>,
}

/// Keeps the latest results of one cell, which are sent again while members catch up.
#[derive(Default)]
struct RelayedCell {
    quorum: Quorum,
    results: BTreeMap<NodeId, RoundResult>,
    is_repeated: bool,
}

impl RelayedGroup {
    pub(super) fn new(plan: Plan) -> Self {
        Self {
            cells_fingerprint: fingerprint::of_cells(&plan),
            demand: Vec::new(),
            demand_fingerprint: fingerprint::of_demand(&[]),
            demand_age_rounds: 0,
            cells: plan.cells.iter().map(|_| RelayedCell::default()).collect(),
            plan,
        }
    }

    pub(super) fn review(&mut self, reports: &[(NodeId, &MemberReport)], policy: &Policy) {
        reports.iter().for_each(|(_, report)| self.adopt(&report.summary));
        self.collect_demand(reports);
        let bids: BTreeMap<NodeId, Bid> = (reports.iter())
            .filter(|(_, report)| report.summary.fingerprint == self.cells_fingerprint)
            .filter_map(|(node, report)| Some((*node, report.bid?)))
            .collect();
        for (cell, relayed) in self.plan.cells.iter().zip(&mut self.cells) {
            let bids = cell.members.iter().filter_map(|node| Some((*node, *bids.get(node)?)));
            relayed.step(cell, bids.collect(), &self.demand, policy);
        }
    }

    pub(super) fn update(
        &self,
        group: &GroupName,
        member: NodeId,
        report: Option<&MemberReport>,
        budget: &mut ListBudget,
    ) -> RelayUpdate {
        let has_cells = report.is_some_and(|it| it.summary.fingerprint == self.cells_fingerprint);
        let has_demand =
            report.is_some_and(|it| it.demand_fingerprint == Some(self.demand_fingerprint));
        let with_cells = !has_cells && budget.spend(self.plan.size());
        let with_demand = !has_demand && budget.spend(self.demand.len());
        let mut result = self.cells.iter().find_map(|it| it.results.get(&member)).cloned();
        if let Some(result) = &mut result {
            result.proposal.take_if(|(split, _)| !budget.spend(split.shares.len()));
        }
        RelayUpdate {
            group: group.clone(),
            summary: PlanSummary::new(&self.plan, self.cells_fingerprint, with_cells),
            demand: if with_demand { self.demand.clone() } else { Vec::new() },
            result,
        }
    }

    pub(super) fn members(&self) -> impl Iterator<Item = NodeId> {
        self.plan.members()
    }

    fn adopt(&mut self, summary: &PlanSummary) {
        match summary.successor_to(&self.plan, self.cells_fingerprint) {
            Some(plan) if summary.fingerprint == self.cells_fingerprint => self.plan = plan,
            Some(plan) => *self = Self::new(plan),
            None => {}
        }
    }

    fn collect_demand(&mut self, reports: &[(NodeId, &MemberReport)]) {
        self.demand_age_rounds = self.demand_age_rounds.saturating_add(1);
        if self.demand_age_rounds < self.demand.len() / NODES_PER_ROUND {
            return;
        }
        let demand: Vec<NodeDemand> = (reports.iter())
            .map(|&(node, report)| NodeDemand { node, reads: report.reads, writes: report.writes })
            .filter(|source| source.reads.accesses + source.writes.accesses > 0.0)
            .collect();
        if demand != self.demand {
            self.demand_fingerprint = fingerprint::of_demand(&demand);
            (self.demand, self.demand_age_rounds) = (demand, 0);
        }
    }
}

impl RelayedCell {
    fn step(
        &mut self,
        cell: &Cell,
        bids: BTreeMap<NodeId, Bid>,
        demand: &[NodeDemand],
        policy: &Policy,
    ) {
        if bids.is_empty() {
            *self = Self::default();
            return;
        }
        // A result may need a round to go out and another to be answered. Stepping in between would
        // start a second descent, which could end at another optimum and alternate with the first.
        let is_behind = |(node, bid): (&NodeId, &Bid)| {
            self.results.get(node).is_some_and(|result| result.share != bid.offer.share)
        };
        self.is_repeated = !self.is_repeated && bids.iter().any(is_behind);
        if !self.is_repeated && self.quorum.is_met(cell, bids.len()) {
            let accesses = Flows::new(cell, demand).accesses();
            self.results = CellBids::new(cell, bids, accesses, &policy.tuning).results(policy);
        }
    }
}
