//! The rounds of one group within one cell.

mod bidding;

use std::{collections::BTreeMap, time::Instant};

use isobar_types::{GroupName, NodeId, Policy, Prices};

pub(super) use self::bidding::Loads;
use super::{
    Action, Bid, Entry, Notice, Progress, Report, Source, Verdict,
    book::{Book, Quorum},
    relay::{Allowance, Briefing},
    traffic::Traffic,
};
use crate::{Cell, Flow, Link, Plan};

pub(super) struct Market {
    me: NodeId,
    group: GroupName,
    plan: Plan,
    largest_broadcast: usize,
    own_reads: Flow,
    own_writes: Flow,
    traffic: Traffic,
    news: News,
    briefing: Briefing,
    /// Peers that still broadcast, because they do not know that the cluster has grown.
    stragglers: Vec<NodeId>,
    /// Advice only, until the catalog has it.
    share: f64,
    bid: Option<Bid>,
    round: u32,
    quorum: Quorum,
    calm_rounds: u32,
    has_converged: bool,
    worthwhile_since: Option<Instant>,
    pub(super) latest: Option<Progress>,
}

/// What this round's step can go by.
enum News {
    /// A peer is working from another plan, or the relay has no verdict.
    Nothing,
    PeerBids(BTreeMap<NodeId, Bid>),
    Verdict(Verdict),
}

impl Market {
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
            news: News::Nothing,
            briefing: Briefing::default(),
            stragglers: Vec::new(),
            share,
            bid: None,
            round: 0,
            quorum: Quorum::default(),
            calm_rounds: 0,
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
    pub(super) fn hear(
        &mut self,
        entries: &[(NodeId, &Entry)],
        notice: Option<&Notice>,
        links: &BTreeMap<NodeId, Link>,
        prices: &Prices,
    ) {
        entries.iter().for_each(|(_, entry)| self.adopt(&entry.plan));
        if let Some(plan) = notice.and_then(|notice| Briefing::newer_plan(notice, &self.plan)) {
            self.adopt(&plan);
        }
        let own = entries.iter().find(|(node, _)| *node == self.me);
        (self.own_reads, self.own_writes) =
            own.map(|(_, entry)| (entry.reads, entry.writes)).unwrap_or_default();

        let sources: Vec<Source>;
        let sources = if self.is_relayed() {
            self.news = self.briefing.hear(notice, &self.plan).map_or(News::Nothing, News::Verdict);
            self.stragglers = (entries.iter())
                .filter(|(node, entry)| {
                    *node != self.me && entry.plan.size() <= self.largest_broadcast
                })
                .map(|(node, _)| *node)
                .collect();
            self.briefing.census()
        } else {
            self.news = self.peer_bids(entries).map_or(News::Nothing, News::PeerBids);
            sources = (entries.iter())
                .map(|&(node, entry)| Source { node, reads: entry.reads, writes: entry.writes })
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

    pub(super) fn step(&mut self, policy: &Policy, now: Instant, actions: &mut Vec<Action>) {
        let Some(verdict) = self.verdict(policy) else { return };
        actions.extend(self.progress(&verdict, policy.tuning.tolerance));
        self.share = verdict.share;
        actions.extend(self.proposal(verdict, policy, now));
    }

    fn verdict(&mut self, policy: &Policy) -> Option<Verdict> {
        let (own, cell) = (self.bid?, self.plan.cell_of(self.me)?);
        let mut bids = match &self.news {
            News::Nothing => return None,
            News::Verdict(verdict) => return Some(verdict.clone()),
            News::PeerBids(bids) => bids.clone(),
        };
        bids.insert(self.me, own);
        if !self.quorum.is_met(cell, bids.len()) {
            return None;
        }
        let book = Book::new(cell, bids, self.traffic.accesses, &policy.tuning);
        book.verdicts(policy).remove(&self.me)
    }

    /// Nothing, while the shares stay converged.
    fn progress(&mut self, verdict: &Verdict, tolerance: f64) -> Option<Action> {
        let was_converged = self.is_converged();
        let is_converged =
            verdict.is_level(if was_converged { 2.0 * tolerance } else { tolerance });
        self.calm_rounds = if is_converged { self.calm_rounds.saturating_add(1) } else { 0 };
        self.has_converged |= is_converged;
        self.round = match (was_converged, is_converged) {
            (true, true) => self.round,
            (true, false) => 1,
            (false, _) => self.round.saturating_add(1),
        };
        let progress = Progress {
            group: self.group.clone(),
            round: self.round,
            marginal_utility: -verdict.marginal,
            spread: verdict.spread,
            share: self.share,
            cost: verdict.cost,
            cell_reads: self.traffic.reads,
            link_cost: verdict.link_cost,
        };
        self.latest = Some(progress.clone());
        match (was_converged, is_converged) {
            (true, true) => None,
            (false, true) => Some(Action::Converged(progress)),
            (_, false) => Some(Action::Stepped(progress)),
        }
    }

    /// The first bidder speaks for the cell, once moving has been worth its cost for long enough.
    fn proposal(&mut self, verdict: Verdict, policy: &Policy, now: Instant) -> Option<Action> {
        if !verdict.is_worthwhile {
            self.worthwhile_since = None;
            return None;
        }
        let waited = now.saturating_duration_since(*self.worthwhile_since.get_or_insert(now));
        // The planner has the first say, since a new copy would make this move pointless. Among many
        // restless groups a cell may never be calm, and is still better off moving in the end.
        let patience = policy.tuning.patience * if self.calm_rounds >= 3 { 2 } else { 10 };
        let (split, gain_dollars) = verdict.proposal.filter(|_| waited >= patience)?;
        self.worthwhile_since = Some(now);
        Some(Action::Propose {
            group: self.group.clone(),
            revision: self.plan.revision,
            split,
            gain_dollars,
        })
    }

    /// Whom to broadcast to. Writes concern every cell; the rest only this one.
    pub(super) fn audience(&self) -> Vec<NodeId> {
        if self.is_relayed() {
            return self.stragglers.clone();
        }
        let concerned = |cell: &&Cell| {
            self.own_writes.accesses > 0.0 || self.is_speaking() && cell.members.contains(&self.me)
        };
        let cells = self.plan.cells.iter().filter(concerned);
        cells.flat_map(|cell| cell.members.iter().copied()).collect()
    }

    pub(super) fn entry(&self) -> Option<Entry> {
        let is_due =
            if self.is_relayed() { !self.stragglers.is_empty() } else { self.is_speaking() };
        is_due.then(|| Entry {
            group: self.group.clone(),
            plan: self.plan.clone(),
            reads: self.own_reads,
            writes: self.own_writes,
            bid: self.bid,
        })
    }

    pub(super) fn report(&self, allowance: &mut Allowance) -> Report {
        Report {
            group: self.group.clone(),
            outline: self.briefing.outline(&self.plan, allowance),
            census: self.briefing.census_fingerprint(),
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
        self.calm_rounds > 0
    }

    /// Whether the committed shares will stay. A few rounds after a sharper estimate do not count against that.
    pub(super) fn is_at_rest(&self) -> bool {
        self.worthwhile_since.is_none()
            && (self.is_converged() || self.has_converged && self.round <= 20)
    }

    fn is_speaking(&self) -> bool {
        self.bid.is_some() || self.own_reads.accesses + self.own_writes.accesses > 0.0
    }

    fn cell(&self) -> Option<&Cell> {
        self.plan.cell_of(self.me)
    }
}
