//! The rounds of one group within one cell.

use std::{collections::BTreeMap, time::Instant};

use isobar_model::shares::{self, Offer, Queue};
use isobar_types::{GroupName, Method, NodeId, Policy, Prices, Split};

use super::{Action, Bid, Entry, Progress};
use crate::{Cell, Flow, Link, Plan, demand::pool};

/// Costs are announced per this many accesses, which makes them numbers near one.
const ACCESSES: f64 = 1e6;

/// Shifting less of a copy than this is not worth a new target.
pub(super) const LEAST_SHIFT: f64 = 0.04;

/// Nor is saving each shifted access less than this wait is worth. Round trips within a site, and the
/// times of a quick disk, wander by about as much.
const LEAST_SAVING_SECONDS: f64 = 0.25e-3;

/// How closely, as a fraction, the cost of a link is known.
const LINK_RESOLUTION: f64 = 0.02;

/// A gain must exceed this many of its standard errors.
const CONFIDENCE: f64 = 1.5;

pub(super) struct Market {
    me: NodeId,
    group: GroupName,
    plan: Plan,
    own_reads: Flow,
    own_writes: Flow,
    traffic: Traffic,
    /// `None` while a peer is working from another plan.
    peer_bids: Option<BTreeMap<NodeId, Bid>>,
    /// Advice only, until the catalog has it.
    share: f64,
    bid: Option<Bid>,
    round: u32,
    rounds_waited: u32,
    calm_rounds: u32,
    has_converged: bool,
    worthwhile_since: Option<Instant>,
}

/// The cell's reads and everyone's writes, as seen from this node.
#[derive(Clone, Copy, Default)]
struct Traffic {
    reads: f64,
    accesses: f64,
    /// Dollars a second in link costs, were the whole copy here, and the standard error of that.
    link_cost: f64,
    link_cost_error: f64,
    /// Dollars to bring the whole copy here.
    move_cost: f64,
}

/// Reads a second at this node's queue, summed over groups.
#[derive(Clone, Copy, Default)]
pub(super) struct Loads {
    pub(super) advised: f64,
    committed: f64,
    /// The whole rate of the groups that may shift share to or from here, and of the unconverged among them.
    contending: f64,
    restless: f64,
}

impl Loads {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            advised: self.advised + other.advised,
            committed: self.committed + other.committed,
            contending: self.contending + other.contending,
            restless: self.restless + other.restless,
        }
    }
}

impl Market {
    pub(super) fn new(me: NodeId, group: GroupName, plan: Plan) -> Self {
        let share = plan.cell_of(me).map_or(0.0, |cell| cell.split.share(me));
        Self {
            me,
            group,
            plan,
            own_reads: Flow::default(),
            own_writes: Flow::default(),
            traffic: Traffic::default(),
            peer_bids: None,
            share,
            bid: None,
            round: 0,
            rounds_waited: 0,
            calm_rounds: 0,
            has_converged: false,
            worthwhile_since: None,
        }
    }

    pub(super) fn adopt(&mut self, plan: &Plan) {
        if !plan.supersedes(&self.plan) {
            return;
        }
        if plan.cell_of(self.me).map(|cell| (&cell.members, &cell.barred))
            != self.cell().map(|cell| (&cell.members, &cell.barred))
        {
            *self = Self::new(self.me, self.group.clone(), plan.clone());
            return;
        }
        if plan.cell_of(self.me) != self.cell() {
            self.worthwhile_since = None;
        }
        self.plan = plan.clone();
    }

    /// Takes in what every node, this one included, last said of the group.
    pub(super) fn hear(
        &mut self,
        entries: &[(NodeId, &Entry)],
        links: &BTreeMap<NodeId, Link>,
        prices: &Prices,
    ) {
        entries.iter().for_each(|(_, entry)| self.adopt(&entry.plan));
        let own = entries.iter().find(|(node, _)| *node == self.me);
        (self.own_reads, self.own_writes) =
            own.map(|(_, entry)| (entry.reads, entry.writes)).unwrap_or_default();
        let Some(cell) = self.plan.cell_of(self.me) else { return };
        let members: Vec<_> =
            entries.iter().filter(|(node, _)| cell.members.contains(node)).collect();

        let bidders = members
            .iter()
            .filter_map(|(node, entry)| Some((*node, entry.bid?, entry.plan.cell_of(*node))));
        self.peer_bids = bidders
            .map(|(node, bid, theirs)| (theirs == Some(cell)).then_some((node, bid)))
            .collect();

        let link = |node: &NodeId| {
            if *node == self.me { Some(Link::default()) } else { links.get(node).copied() }
        };
        let mut reads: Vec<Flow> = members.iter().map(|(_, entry)| entry.reads).collect();
        pool(&mut reads);
        let flows: Option<Vec<(Flow, f64)>> =
            (members.iter().map(|(node, _)| node).zip(reads.iter().copied()))
                .chain(entries.iter().map(|(node, entry)| (node, entry.writes)))
                .filter(|(_, flow)| flow.accesses > 0.0)
                .map(|(node, flow)| Some((flow, link(node)?.carrying(flow, prices))))
                .collect();
        // With a link still unmeasured, any bid would be a guess.
        self.traffic = flows.map_or_else(Traffic::default, |flows| {
            let accesses: f64 = flows.iter().map(|(flow, _)| flow.accesses).sum();
            let link_cost: f64 = flows.iter().map(|(_, cost)| cost).sum();
            let deviation = |(flow, cost): &(Flow, f64)| {
                (cost - link_cost * flow.accesses / accesses) * flow.relative_error()
            };
            let moving = |link: Link| link.moving(self.plan.bytes as f64, prices);
            Traffic {
                reads: reads.iter().map(|flow| flow.accesses).sum(),
                accesses,
                link_cost,
                link_cost_error: flows.iter().map(deviation).fold(0.0, f64::hypot),
                move_cost: cell
                    .split
                    .shares
                    .keys()
                    .filter_map(link)
                    .map(moving)
                    .fold(0.0, f64::max),
            }
        });
    }

    pub(super) fn loads(&self) -> Loads {
        let reads = self.traffic.reads;
        let contending = if self.is_contending() { reads } else { 0.0 };
        Loads {
            advised: reads * self.share,
            committed: reads * self.committed_share(),
            contending,
            restless: if self.is_converged() { 0.0 } else { contending },
        }
    }

    pub(super) fn make_bid(
        &mut self,
        queue: Queue,
        loads: Loads,
        spare_bytes: u64,
        policy: &Policy,
    ) {
        let Traffic { reads, accesses, link_cost, link_cost_error, move_cost } = self.traffic;
        if reads == 0.0 || self.cell().is_none_or(|cell| cell.barred.contains(&self.me)) {
            self.bid = None;
            return;
        }
        let (price, scale) = (policy.prices.waiting_per_second, ACCESSES / accesses);
        let load = loads.advised;
        // Groups that step together share the queue. Each acts as if all the others took the same
        // step, so between them they cannot overshoot.
        let crowd = reads.max(if self.is_converged() { loads.contending } else { loads.restless });
        let limit =
            (self.committed_share() + spare_bytes as f64 / self.plan.bytes.max(1) as f64).min(1.0);
        let offer = Offer {
            share: self.share,
            marginal: scale * (link_cost + reads * price * queue.marginal(load)),
            curvature: scale * reads * price * queue.curvature(load) * crowd,
            ceiling: limit.min(self.share + queue.headroom(load) / crowd),
        };
        let delay = if load > 0.0 { queue.waiting(load) / load } else { 0.0 };

        // Halfway between being the first group to move and the last, so that gains add up to the whole.
        let shed = self.committed_share() - self.share;
        let relief =
            |from: f64| queue.waiting(from) - queue.waiting((from - reads * shed).max(0.0));
        let relief = (relief(loads.committed) + relief((load + reads * shed).max(0.0))) / 2.0;
        let horizon = policy.tuning.horizon.as_secs_f64();
        self.bid = Some(Bid {
            offer,
            limit,
            link_cost: scale * link_cost,
            cost: scale * self.share * (link_cost + reads * price * delay),
            gain: horizon * (shed * link_cost + price * relief) - (-shed).max(0.0) * move_cost,
            gain_error: horizon * shed.abs() * link_cost_error,
        });
    }

    pub(super) fn step(&mut self, policy: &Policy, now: Instant, actions: &mut Vec<Action>) {
        let (Some(own), Some(mut bids), Some(cell)) =
            (self.bid, self.peer_bids.clone(), self.cell().cloned())
        else {
            return;
        };
        bids.insert(self.me, own);
        // Peers need a round to hear of the group, and another to be heard.
        if bids.len() + cell.barred.len() < cell.members.len() && self.rounds_waited < 5 {
            self.rounds_waited += 1;
            return;
        }
        self.level_links(&mut bids, &cell, policy);
        // A silent member's share is frozen where the catalog has it.
        let total: f64 = bids.keys().map(|&node| cell.split.share(node)).sum();
        let mut offers: Vec<Offer> = bids.values().map(|bid| bid.offer).collect();
        let mean = offers.iter().map(|offer| offer.marginal).sum::<f64>() / offers.len() as f64;
        // A node that is cheap and full is as good as it can get, so it counts only as a holder.
        let dearest = offers
            .iter()
            .filter(|offer| offer.share > 0.0)
            .map(|offer| offer.marginal)
            .fold(0.0, f64::max);
        let with_room = bids
            .values()
            .filter(|bid| bid.offer.share < bid.limit - 1e-3)
            .map(|bid| bid.offer.marginal);
        let spread = dearest - with_room.fold(dearest, f64::min);
        let whole = (offers.iter().map(|offer| offer.share).sum::<f64>() - total).abs() < 0.01;
        let tolerance = policy.tuning.tolerance * if self.is_converged() { 2.0 } else { 1.0 };

        let was_converged = self.is_converged();
        self.calm_rounds = if whole && spread <= tolerance * mean {
            self.calm_rounds.saturating_add(1)
        } else {
            0
        };
        self.has_converged |= self.is_converged();
        if !(was_converged && self.is_converged()) {
            self.round = if was_converged { 1 } else { self.round.saturating_add(1) };
            let progress = Progress {
                group: self.group.clone(),
                round: self.round,
                marginal_utility: -bids[&self.me].offer.marginal,
                spread,
                share: self.share,
                cost: bids.values().map(|bid| bid.cost).sum(),
                cell_reads: self.traffic.reads,
                link_cost: bids[&self.me].link_cost,
            };
            actions.push(if self.is_converged() {
                Action::Converged(progress)
            } else {
                Action::Stepped(progress)
            });
        }
        actions.extend(self.proposal(&cell, &bids, policy, now));

        let next = match policy.tuning.method {
            Method::Newton => shares::newton_step(&offers, total),
            Method::Gradient => {
                // The paper's step suits costs near one, whatever the prices are.
                offers.iter_mut().for_each(|offer| offer.marginal /= mean.max(f64::MIN_POSITIVE));
                within_limits(
                    shares::gradient_step(&offers, policy.tuning.step, total),
                    &bids,
                    total,
                )
            }
        };
        self.share = next[bids.range(..self.me).count()];
    }

    /// Takes link costs that differ by less than they can be measured as equal. Where queues are
    /// short, a fraction of a millisecond would otherwise decide the shares, and then change them.
    fn level_links(&self, bids: &mut BTreeMap<NodeId, Bid>, cell: &Cell, policy: &Policy) {
        let accesses_ahead = self.traffic.accesses * policy.tuning.horizon.as_secs_f64() / ACCESSES;
        let mut rising: Vec<_> = bids.iter_mut().collect();
        rising.sort_by(|a, b| a.1.link_cost.total_cmp(&b.1.link_cost));
        let mut level = 0.0;
        for (&node, bid) in rising {
            if bid.link_cost > level * (1.0 + LINK_RESOLUTION) {
                level = bid.link_cost;
            }
            let noise = std::mem::replace(&mut bid.link_cost, level) - level;
            bid.offer.marginal -= noise;
            bid.gain -= noise * (cell.split.share(node) - bid.offer.share) * accesses_ahead;
        }
    }

    /// The first bidder speaks for the cell, once moving has been worth its cost for long enough.
    fn proposal(
        &mut self,
        cell: &Cell,
        bids: &BTreeMap<NodeId, Bid>,
        policy: &Policy,
        now: Instant,
    ) -> Option<Action> {
        let crumb = 0.04 / cell.members.len() as f64;
        let advice = |node: &NodeId| match bids.get(node) {
            Some(bid) if bid.offer.share < crumb => 0.0,
            Some(bid) => bid.offer.share,
            None => cell.split.share(*node),
        };
        let split =
            Split::weighted(cell.split.home, cell.members.iter().map(|node| (*node, advice(node))));
        let shift: f64 = split
            .shares
            .iter()
            .map(|(&node, share)| (share - cell.split.share(node)).max(0.0))
            .sum();
        let gain: f64 = bids.values().map(|bid| bid.gain).sum();
        let gain_error = bids.values().map(|bid| bid.gain_error).fold(0.0, f64::hypot);
        let shifted_accesses = shift * self.traffic.accesses * policy.tuning.horizon.as_secs_f64();
        let trifle = shifted_accesses * LEAST_SAVING_SECONDS * policy.prices.waiting_per_second;
        if shift < LEAST_SHIFT || gain <= trifle.max(CONFIDENCE * gain_error) {
            self.worthwhile_since = None;
            return None;
        }
        let waited = now.saturating_duration_since(*self.worthwhile_since.get_or_insert(now));
        // The planner has the first say, since a new copy would make this move pointless. Among many
        // restless groups a cell may never be calm, and is still better off moving in the end.
        let patience = policy.tuning.patience * if self.calm_rounds >= 3 { 2 } else { 10 };
        if waited < patience || bids.keys().next() != Some(&self.me) {
            return None;
        }
        self.worthwhile_since = Some(now);
        Some(Action::Propose {
            group: self.group.clone(),
            revision: self.plan.revision,
            split,
            gain_dollars: gain,
        })
    }

    /// Writes concern every cell; the rest only this one.
    pub(super) fn audience(&self) -> impl Iterator<Item = NodeId> {
        let concerned = |cell: &&Cell| {
            self.own_writes.accesses > 0.0 || self.is_speaking() && cell.members.contains(&self.me)
        };
        self.plan.cells.iter().filter(concerned).flat_map(|cell| cell.members.iter().copied())
    }

    pub(super) fn entry(&self) -> Option<Entry> {
        self.is_speaking().then(|| Entry {
            group: self.group.clone(),
            plan: self.plan.clone(),
            reads: self.own_reads,
            writes: self.own_writes,
            bid: self.bid,
        })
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

    /// Whether this node has share to lose, or is cheap enough to gain some.
    fn is_contending(&self) -> bool {
        let (Some(own), Some(peers)) = (self.bid, &self.peer_bids) else { return true };
        self.share > 0.0
            || peers
                .values()
                .any(|bid| bid.offer.share > 0.0 && bid.offer.marginal > own.offer.marginal)
    }

    fn cell(&self) -> Option<&Cell> {
        self.plan.cell_of(self.me)
    }

    fn committed_share(&self) -> f64 {
        self.cell().map_or(0.0, |cell| cell.split.share(self.me))
    }
}

/// The nearest shares to `wanted` that every node has room for.
fn within_limits(wanted: Vec<f64>, bids: &BTreeMap<NodeId, Bid>, total: f64) -> Vec<f64> {
    let offer = |(share, bid): (f64, &Bid)| Offer {
        share,
        marginal: 0.0,
        curvature: 1.0,
        ceiling: bid.limit,
    };
    shares::newton_step(
        &wanted.into_iter().zip(bids.values()).map(offer).collect::<Vec<_>>(),
        total,
    )
}
