//! All the bids of one cell, and the results that follow from them.

use std::collections::BTreeMap;

use isobar_model::shares::{self, Offer};
use isobar_types::{Method, NodeId, Policy, Split, Tuning};

use super::message::{ACCESSES_PER_COST_UNIT, Bid, RoundResult};
use crate::Cell;

/// Shifting less of a copy than this is not worth a new target.
pub(super) const LEAST_SHIFT: f64 = 0.04;

/// A new target must save each shifted access at least the price of this wait. Round trips within a
/// site, and the times of a quick disk, wander by about as much.
const LEAST_SAVING_SECONDS: f64 = 0.25e-3;

/// How closely, as a fraction, the cost of a link is known. On a busy host even the least of many
/// round trips of 100 ms can be 3 ms above its equals.
const LINK_RESOLUTION: f64 = 0.05;

/// A gain must exceed this many of its standard errors.
const MIN_GAIN_STANDARD_ERRORS: f64 = 1.5;

/// Members need a few rounds to hear of a group and to be heard.
const QUORUM_WAIT_ROUNDS: u32 = 5;

/// Delays a cell's first steps until everyone has bid, or has had the time to.
#[derive(Default)]
pub(super) struct Quorum {
    rounds_waited: u32,
}

impl Quorum {
    /// Call this once in each round.
    pub(super) fn is_met(&mut self, cell: &Cell, bidders: usize) -> bool {
        let is_met = bidders + cell.barred.len() >= cell.members.len()
            || self.rounds_waited >= QUORUM_WAIT_ROUNDS;
        self.rounds_waited += u32::from(!is_met);
        is_met
    }
}

/// Collects one round's bids in a cell, and works out each bidder's result.
pub(super) struct CellBids<'a> {
    cell: &'a Cell,
    bids: BTreeMap<NodeId, Bid>,
    /// This is taken before link costs are levelled.
    dearest_marginal: f64,
    /// The accesses to the cell that are expected within the horizon.
    accesses_ahead: f64,
}

impl<'a> CellBids<'a> {
    /// Link costs that differ by less than they can be measured are taken as equal. Where queues are
    /// short, a fraction of a millisecond would otherwise decide the shares, and then change them.
    pub(super) fn new(
        cell: &'a Cell,
        mut bids: BTreeMap<NodeId, Bid>,
        accesses: f64,
        tuning: &Tuning,
    ) -> Self {
        let accesses_ahead = accesses * tuning.horizon.as_secs_f64();
        let dearest_marginal = dearest_marginal(&bids);
        let mut rising: Vec<_> = bids.iter_mut().collect();
        rising.sort_by(|a, b| a.1.link_cost.total_cmp(&b.1.link_cost));
        let mut level = 0.0;
        for (&node, bid) in rising {
            if bid.link_cost > level * (1.0 + LINK_RESOLUTION) {
                level = bid.link_cost;
            }
            let noise = std::mem::replace(&mut bid.link_cost, level) - level;
            bid.offer.marginal -= noise;
            bid.gain -= noise * (cell.split.share(node) - bid.offer.share) * accesses_ahead
                / ACCESSES_PER_COST_UNIT;
        }
        Self { cell, bids, dearest_marginal, accesses_ahead }
    }

    pub(super) fn results(&self, policy: &Policy) -> BTreeMap<NodeId, RoundResult> {
        let mut proposal = self.worthwhile_split(policy);
        let is_worthwhile = proposal.is_some();
        let is_whole = (self.sum(|bid| bid.offer.share) - self.free_share()).abs() < 0.01;
        let (cost, spread, mean_marginal) =
            (self.sum(|bid| bid.cost), self.spread(), self.mean_marginal());
        let result = |((&node, bid), share): ((&NodeId, &Bid), f64)| {
            let result = RoundResult {
                share,
                marginal: bid.offer.marginal,
                link_cost: bid.link_cost,
                cost,
                spread,
                mean_marginal,
                dearest_marginal: self.dearest_marginal,
                is_whole,
                is_worthwhile,
                proposal: proposal.take(),
            };
            (node, result)
        };
        self.bids.iter().zip(self.next_shares(&policy.tuning)).map(result).collect()
    }

    /// The gap from the dearest holder to the cheapest node that has room for more. It is zero under
    /// the optimality conditions of section 5.3, to which we add the limit on room.
    fn spread(&self) -> f64 {
        let dearest = dearest_marginal(&self.bids);
        let with_room = self.bids.values().filter(|bid| bid.offer.share < bid.limit - 1e-3);
        dearest - with_room.map(|bid| bid.offer.marginal).fold(dearest, f64::min)
    }

    /// `Gradient` takes the step of section 5.2, on marginals scaled to a mean of one. `Newton` is
    /// ours.
    fn next_shares(&self, tuning: &Tuning) -> Vec<f64> {
        let (total, offers) = (self.free_share(), self.bids.values().map(|bid| bid.offer));
        let offers: Vec<Offer> = match tuning.method {
            Method::Newton => offers.collect(),
            Method::Gradient => {
                // The paper's step suits costs near one, whatever the prices are.
                let scale = self.mean_marginal().max(f64::MIN_POSITIVE);
                let scaled: Vec<_> = offers
                    .map(|offer| Offer { marginal: offer.marginal / scale, ..offer })
                    .collect();
                // With no marginal, the step below only finds the nearest shares that there is room for.
                let wanted = |(share, bid): (f64, &Bid)| Offer {
                    share,
                    marginal: 0.0,
                    curvature: 1.0,
                    ceiling: bid.limit,
                };
                shares::gradient_step(&scaled, tuning.step, total)
                    .into_iter()
                    .zip(self.bids.values())
                    .map(wanted)
                    .collect()
            }
        };
        shares::newton_step(&offers, total)
    }

    /// The advised shares and the dollars that they would save, if that is worth a move.
    ///
    /// This test is ours. In the paper, moving a share costs nothing.
    fn worthwhile_split(&self, policy: &Policy) -> Option<(Split, f64)> {
        let Cell { members, split: committed, .. } = self.cell;
        let least_share = LEAST_SHIFT / members.len() as f64;
        let advice = |node: NodeId| match self.bids.get(&node) {
            Some(bid) if bid.offer.share < least_share => 0.0,
            Some(bid) => bid.offer.share,
            None => committed.share(node),
        };
        let split =
            Split::weighted(committed.home, members.iter().map(|&node| (node, advice(node))));
        let shift: f64 = split
            .shares
            .iter()
            .map(|(&node, share)| (share - committed.share(node)).max(0.0))
            .sum();
        let gain_error = self.bids.values().map(|bid| bid.gain_error).fold(0.0, f64::hypot);
        let least_gain =
            shift * self.accesses_ahead * LEAST_SAVING_SECONDS * policy.prices.waiting_per_second;
        let gain = self.sum(|bid| bid.gain);
        (shift >= LEAST_SHIFT && gain > least_gain.max(MIN_GAIN_STANDARD_ERRORS * gain_error))
            .then_some((split, gain))
    }

    fn sum(&self, figure: fn(&Bid) -> f64) -> f64 {
        self.bids.values().map(figure).sum()
    }

    /// A silent member's share is frozen where the catalog has it.
    fn free_share(&self) -> f64 {
        self.bids.keys().map(|&node| self.cell.split.share(node)).sum()
    }

    fn mean_marginal(&self) -> f64 {
        self.sum(|bid| bid.offer.marginal) / self.bids.len() as f64
    }
}

/// The highest marginal among the holders.
pub(super) fn dearest_marginal(bids: &BTreeMap<NodeId, Bid>) -> f64 {
    let holders = bids.values().filter(|bid| bid.offer.share > 0.0);
    holders.map(|bid| bid.offer.marginal).fold(0.0, f64::max)
}
