//! The rounds of one group within one cell.

use std::{collections::BTreeMap, time::Instant};

use isobar_model::shares::Queue;
use isobar_types::{GroupName, NodeId, Policy, Prices};

use super::{
    Action, Bid, Entry, MemberReport, NodeDemand, Progress, RelayUpdate, RoundResult,
    bidding::{Bidder, Loads},
    cell_bids::{CellBids, Quorum, dearest_marginal},
    relay::{ListBudget, RelayView},
    traffic::Traffic,
};
use crate::{Cell, Flow, Link, Plan};

/// Keeps this node's share, bid and convergence for one group.
pub(super) struct GroupRounds {
    me: NodeId,
    group: GroupName,
    plan: Plan,
    largest_broadcast: usize,
    own_reads: Flow,
    own_writes: Flow,
    traffic: Traffic,
    input: StepInput,
    relay_view: RelayView,
    /// Peers that still broadcast, because they do not know that the cluster has grown.
    broadcasting_peers: Vec<NodeId>,
    /// Advice only, until the catalog has it.
    share: f64,
    bid: Option<Bid>,
    round: u32,
    quorum: Quorum,
    converged_rounds: u32,
    has_converged: bool,
    worthwhile_since: Option<Instant>,
    pub(super) latest: Option<Progress>,
}

/// Holds what this round's step can go by.
enum StepInput {
    /// A peer is working from another plan, or the relay has no result.
    Nothing,
    PeerBids(BTreeMap<NodeId, Bid>),
    RoundResult(RoundResult),
}

impl GroupRounds {
    pub(super) fn new(me: NodeId, group: GroupName, plan: Plan, largest_broadcast: usize) -> Self {
        let share = plan.cell_of(me).map_or(0.0, |cell| cell.split.share(me));
        Self {
            me,
            group,
            plan,
            largest_broadcast,
            own_reads: Flow::default(),
            own_writes: Flow::default(),
            traffic: Traffic::default(),
            input: StepInput::Nothing,
            relay_view: RelayView::default(),
            broadcasting_peers: Vec::new(),
            share,
            bid: None,
            round: 0,
            quorum: Quorum::default(),
            converged_rounds: 0,
            has_converged: false,
            worthwhile_since: None,
            latest: None,
        }
    }

    pub(super) fn adopt(&mut self, plan: &Plan) {
        if !plan.supersedes(&self.plan) {
            return;
        }
        if plan.cell_of(self.me).map(|cell| (&cell.members, &cell.barred))
            != self.cell().map(|cell| (&cell.members, &cell.barred))
        {
            *self = Self::new(self.me, self.group.clone(), plan.clone(), self.largest_broadcast);
            return;
        }
        if plan.cell_of(self.me) != self.cell() {
            self.worthwhile_since = None;
        }
        self.plan = plan.clone();
    }

    /// Takes in what this node, its peers and its relay last said of the group.
    pub(super) fn handle_messages(
        &mut self,
        entries: &[(NodeId, &Entry)],
        update: Option<&RelayUpdate>,
        links: &BTreeMap<NodeId, Link>,
        prices: &Prices,
    ) {
        entries.iter().for_each(|(_, entry)| self.adopt(&entry.plan));
        if let Some(plan) = update.and_then(|update| RelayView::newer_plan(update, &self.plan)) {
            self.adopt(&plan);
        }
        let own = entries.iter().find(|(node, _)| *node == self.me);
        (self.own_reads, self.own_writes) =
            own.map(|(_, entry)| (entry.reads, entry.writes)).unwrap_or_default();

        let sources: Vec<NodeDemand>;
        let sources = if self.is_relayed() {
            self.input = self
                .relay_view
                .handle_update(update, &self.plan)
                .map_or(StepInput::Nothing, StepInput::RoundResult);
            self.broadcasting_peers = (entries.iter())
                .filter(|(node, entry)| {
                    *node != self.me && entry.plan.size() <= self.largest_broadcast
                })
                .map(|(node, _)| *node)
                .collect();
            self.relay_view.demand()
        } else {
            self.input = self.peer_bids(entries).map_or(StepInput::Nothing, StepInput::PeerBids);
            sources = (entries.iter())
                .map(|&(node, entry)| NodeDemand { node, reads: entry.reads, writes: entry.writes })
                .collect();
            &sources
        };
        if let Some(cell) = self.cell() {
            self.traffic = Traffic::at(self.me, cell, self.plan.bytes, sources, links, prices);
        }
    }

    /// `None` while a peer is working from another plan.
    fn peer_bids(&self, entries: &[(NodeId, &Entry)]) -> Option<BTreeMap<NodeId, Bid>> {
        let cell = self.cell()?;
        (entries.iter())
            .filter(|(node, _)| cell.members.contains(node))
            .filter_map(|(node, entry)| Some((*node, entry.bid?, entry.plan.cell_of(*node))))
            .map(|(node, bid, theirs)| (theirs == Some(cell)).then_some((node, bid)))
            .collect()
    }

    pub(super) fn loads(&self) -> Loads {
        self.bidder().loads(self.is_contending())
    }

    pub(super) fn make_bid(
        &mut self,
        queue: Queue,
        loads: Loads,
        spare_bytes: u64,
        policy: &Policy,
    ) {
        let may_hold = self.cell().is_some_and(|cell| !cell.barred.contains(&self.me));
        self.bid = (may_hold && self.traffic.reads != 0.0)
            .then(|| self.bidder().bid(queue, loads, spare_bytes, policy));
    }

    fn bidder(&self) -> Bidder {
        Bidder {
            traffic: self.traffic,
            share: self.share,
            committed_share: self.cell().map_or(0.0, |cell| cell.split.share(self.me)),
            group_bytes: self.plan.bytes,
            is_converged: self.is_converged(),
        }
    }

    /// Whether this node has share to lose, or is cheap enough to gain some.
    fn is_contending(&self) -> bool {
        let dearest = match &self.input {
            StepInput::Nothing => return true,
            StepInput::PeerBids(bids) => dearest_marginal(bids),
            StepInput::RoundResult(result) => result.dearest_marginal,
        };
        self.share > 0.0 || self.bid.is_none_or(|own| dearest > own.offer.marginal)
    }

    pub(super) fn step(&mut self, policy: &Policy, now: Instant, actions: &mut Vec<Action>) {
        let Some(result) = self.result(policy) else { return };
        actions.extend(self.progress(&result, policy.tuning.tolerance));
        self.share = result.share;
        actions.extend(self.proposal(result, policy, now));
    }

    fn result(&mut self, policy: &Policy) -> Option<RoundResult> {
        let (own, cell) = (self.bid?, self.plan.cell_of(self.me)?);
        let mut bids = match &self.input {
            StepInput::Nothing => return None,
            StepInput::RoundResult(result) => return Some(result.clone()),
            StepInput::PeerBids(bids) => bids.clone(),
        };
        bids.insert(self.me, own);
        if !self.quorum.is_met(cell, bids.len()) {
            return None;
        }
        let bids = CellBids::new(cell, bids, self.traffic.accesses, &policy.tuning);
        bids.results(policy).remove(&self.me)
    }

    /// Reports nothing while the shares stay converged.
    fn progress(&mut self, result: &RoundResult, tolerance: f64) -> Option<Action> {
        let was_converged = self.is_converged();
        let is_converged =
            result.is_converged(if was_converged { 2.0 * tolerance } else { tolerance });
        self.converged_rounds =
            if is_converged { self.converged_rounds.saturating_add(1) } else { 0 };
        self.has_converged |= is_converged;
        self.round = match (was_converged, is_converged) {
            (true, true) => self.round,
            (true, false) => 1,
            (false, _) => self.round.saturating_add(1),
        };
        let progress = Progress {
            group: self.group.clone(),
            round: self.round,
            marginal_utility: -result.marginal,
            spread: result.spread,
            share: self.share,
            cost: result.cost,
            cell_reads: self.traffic.reads,
            link_cost: result.link_cost,
        };
        self.latest = Some(progress.clone());
        match (was_converged, is_converged) {
            (true, true) => None,
            (false, true) => Some(Action::Converged(progress)),
            (_, false) => Some(Action::Stepped(progress)),
        }
    }

    /// The first bidder speaks for the cell, once moving has been worth its cost for long enough.
    fn proposal(&mut self, result: RoundResult, policy: &Policy, now: Instant) -> Option<Action> {
        if !result.is_worthwhile {
            self.worthwhile_since = None;
            return None;
        }
        let waited = now.saturating_duration_since(*self.worthwhile_since.get_or_insert(now));
        // The planner has the first say, since a new copy would make this move pointless. Among many
        // busy groups a cell may never converge, and is still better off moving in the end.
        let delay = policy.tuning.patience * if self.converged_rounds >= 3 { 2 } else { 10 };
        let (split, gain_dollars) = result.proposal.filter(|_| waited >= delay)?;
        self.worthwhile_since = Some(now);
        Some(Action::Propose {
            group: self.group.clone(),
            revision: self.plan.revision,
            split,
            gain_dollars,
        })
    }

    /// Whom to broadcast to. Writes concern every cell; the rest only this one.
    pub(super) fn recipients(&self) -> Vec<NodeId> {
        if self.is_relayed() {
            return self.broadcasting_peers.clone();
        }
        let concerned = |cell: &&Cell| {
            self.own_writes.accesses > 0.0 || self.is_active() && cell.members.contains(&self.me)
        };
        let cells = self.plan.cells.iter().filter(concerned);
        cells.flat_map(|cell| cell.members.iter().copied()).collect()
    }

    pub(super) fn entry(&self) -> Option<Entry> {
        let is_due =
            if self.is_relayed() { !self.broadcasting_peers.is_empty() } else { self.is_active() };
        is_due.then(|| Entry {
            group: self.group.clone(),
            plan: self.plan.clone(),
            reads: self.own_reads,
            writes: self.own_writes,
            bid: self.bid,
        })
    }

    pub(super) fn report(&self, budget: &mut ListBudget) -> MemberReport {
        MemberReport {
            group: self.group.clone(),
            summary: self.relay_view.plan_summary(&self.plan, budget),
            demand_fingerprint: self.relay_view.demand_fingerprint(),
            reads: self.own_reads,
            writes: self.own_writes,
            bid: self.bid,
        }
    }

    /// All cells count, since a writer would have to broadcast to them all.
    pub(super) fn is_relayed(&self) -> bool {
        self.plan.size() > self.largest_broadcast
    }

    pub(super) fn members(&self) -> impl Iterator<Item = NodeId> {
        self.plan.members()
    }

    pub(super) fn bid(&self) -> Option<Bid> {
        self.bid
    }

    pub(super) fn is_converged(&self) -> bool {
        self.converged_rounds > 0
    }

    /// Whether the committed shares will stay. A few rounds after a sharper estimate do not count against that.
    pub(super) fn is_at_rest(&self) -> bool {
        self.worthwhile_since.is_none()
            && (self.is_converged() || self.has_converged && self.round <= 20)
    }

    fn is_active(&self) -> bool {
        self.bid.is_some() || self.own_reads.accesses + self.own_writes.accesses > 0.0
    }

    fn cell(&self) -> Option<&Cell> {
        self.plan.cell_of(self.me)
    }
}
