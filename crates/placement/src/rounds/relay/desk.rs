//! One group at the relay: its plan, its demand, and the verdicts of each cell.

use std::collections::BTreeMap;

use isobar_types::{GroupName, NodeId, Policy};

use super::{Allowance, Notice, Outline, Report, fingerprint};
use crate::{
    Bid, Cell, Plan, Source, Verdict,
    rounds::{
        book::{Book, Quorum},
        traffic::Flows,
    },
};

/// A census stands for a round for each this many nodes in it. Among many readers one is always
/// changing, and sending every change to everyone would make the bytes of a round quadratic.
const SOURCES_PER_ROUND: usize = 32;

pub(super) struct Desk {
    plan: Plan,
    cells_fingerprint: u64,
    census: Vec<Source>,
    census_fingerprint: u64,
    census_age_rounds: usize,
    /// One for each cell.
    tallies: Vec<Tally>,
}

#[derive(Default)]
struct Tally {
    quorum: Quorum,
    verdicts: BTreeMap<NodeId, Verdict>,
    is_repeated: bool,
}

impl Desk {
    pub(super) fn new(plan: Plan) -> Self {
        Self {
            cells_fingerprint: fingerprint::of_cells(&plan),
            census: Vec::new(),
            census_fingerprint: fingerprint::of_census(&[]),
            census_age_rounds: 0,
            tallies: plan.cells.iter().map(|_| Tally::default()).collect(),
            plan,
        }
    }

    pub(super) fn review(&mut self, reports: &[(NodeId, &Report)], policy: &Policy) {
        reports.iter().for_each(|(_, report)| self.adopt(&report.outline));
        self.take_census(reports);
        let bids: BTreeMap<NodeId, Bid> = (reports.iter())
            .filter(|(_, report)| report.outline.fingerprint == self.cells_fingerprint)
            .filter_map(|(node, report)| Some((*node, report.bid?)))
            .collect();
        for (cell, tally) in self.plan.cells.iter().zip(&mut self.tallies) {
            let bids = cell.members.iter().filter_map(|node| Some((*node, *bids.get(node)?)));
            tally.step(cell, bids.collect(), &self.census, policy);
        }
    }

    pub(super) fn notice(
        &self,
        group: &GroupName,
        member: NodeId,
        report: Option<&Report>,
        allowance: &mut Allowance,
    ) -> Notice {
        let has_cells = report.is_some_and(|it| it.outline.fingerprint == self.cells_fingerprint);
        let has_census = report.is_some_and(|it| it.census == Some(self.census_fingerprint));
        let with_cells = !has_cells && allowance.spend(self.plan.size());
        let with_census = !has_census && allowance.spend(self.census.len());
        let mut verdict = self.tallies.iter().find_map(|it| it.verdicts.get(&member)).cloned();
        if let Some(verdict) = &mut verdict {
            verdict.proposal.take_if(|(split, _)| !allowance.spend(split.shares.len()));
        }
        Notice {
            group: group.clone(),
            outline: Outline::new(&self.plan, self.cells_fingerprint, with_cells),
            census: if with_census { self.census.clone() } else { Vec::new() },
            verdict,
        }
    }

    pub(super) fn members(&self) -> impl Iterator<Item = NodeId> {
        self.plan.members()
    }

    fn adopt(&mut self, outline: &Outline) {
        match outline.successor_to(&self.plan, self.cells_fingerprint) {
            Some(plan) if outline.fingerprint == self.cells_fingerprint => self.plan = plan,
            Some(plan) => *self = Self::new(plan),
            None => {}
        }
    }

    fn take_census(&mut self, reports: &[(NodeId, &Report)]) {
        self.census_age_rounds = self.census_age_rounds.saturating_add(1);
        if self.census_age_rounds < self.census.len() / SOURCES_PER_ROUND {
            return;
        }
        let census: Vec<Source> = (reports.iter())
            .map(|&(node, report)| Source { node, reads: report.reads, writes: report.writes })
            .filter(|source| source.reads.accesses + source.writes.accesses > 0.0)
            .collect();
        if census != self.census {
            self.census_fingerprint = fingerprint::of_census(&census);
            (self.census, self.census_age_rounds) = (census, 0);
        }
    }
}

impl Tally {
    fn step(
        &mut self,
        cell: &Cell,
        bids: BTreeMap<NodeId, Bid>,
        census: &[Source],
        policy: &Policy,
    ) {
        if bids.is_empty() {
            *self = Self::default();
            return;
        }
        // A verdict may need a round to go out and another to be answered. Stepping in between would
        // start a second descent, which could end at another optimum and alternate with the first.
        let is_behind = |(node, bid): (&NodeId, &Bid)| {
            self.verdicts.get(node).is_some_and(|verdict| verdict.share != bid.offer.share)
        };
        self.is_repeated = !self.is_repeated && bids.iter().any(is_behind);
        if !self.is_repeated && self.quorum.is_met(cell, bids.len()) {
            let accesses = Flows::new(cell, census).accesses();
            self.verdicts = Book::new(cell, bids, accesses, &policy.tuning).verdicts(policy);
        }
    }
}
