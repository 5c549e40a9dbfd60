//! All the bids of one cell, and what every member works out from them alike.

use std::collections::BTreeMap;

use isobar_model::shares::{self, Offer};
use isobar_types::{Method, NodeId, Policy, Split, Tuning};

use super::{ACCESSES, Bid};
use crate::Cell;

/// Shifting less of a copy than this is not worth a new target.
pub(super) const LEAST_SHIFT: f64 = 0.04;

/// Nor is saving each shifted access less than this wait is worth. Round trips within a site, and the
/// times of a quick disk, wander by about as much.
const LEAST_SAVING_SECONDS: f64 = 0.25e-3;

/// How closely, as a fraction, the cost of a link is known.
const LINK_RESOLUTION: f64 = 0.02;

/// A gain must exceed this many of its standard errors.
const CONFIDENCE: f64 = 1.5;

pub(super) struct Book {
    cell: Cell,
    pub(super) bids: BTreeMap<NodeId, Bid>,
    /// To the cell, within the horizon.
    accesses_ahead: f64,
}

impl Book {
    /// Link costs that differ by less than they can be measured are taken as equal. Where queues are
    /// short, a fraction of a millisecond would otherwise decide the shares, and then change them.
    pub(super) fn new(cell: Cell, mut bids: BTreeMap<NodeId, Bid>, accesses_ahead: f64) -> Self {
        let mut rising: Vec<_> = bids.iter_mut().collect();
        rising.sort_by(|a, b| a.1.link_cost.total_cmp(&b.1.link_cost));
        let mut level = 0.0;
        for (&node, bid) in rising {
            if bid.link_cost > level * (1.0 + LINK_RESOLUTION) {
                level = bid.link_cost;
            }
            let noise = std::mem::replace(&mut bid.link_cost, level) - level;
            bid.offer.marginal -= noise;
            bid.gain -=
                noise * (cell.split.share(node) - bid.offer.share) * accesses_ahead / ACCESSES;
        }
        Self { cell, bids, accesses_ahead }
    }

    /// From the dearest holder to the cheapest node that has room for more.
    pub(super) fn spread(&self) -> f64 {
        let marginals = |include: fn(&&Bid) -> bool| {
            self.bids.values().filter(include).map(|bid| bid.offer.marginal)
        };
        let dearest = marginals(|bid| bid.offer.share > 0.0).fold(0.0, f64::max);
        dearest - marginals(|bid| bid.offer.share < bid.limit - 1e-3).fold(dearest, f64::min)
    }

    pub(super) fn is_level(&self, tolerance: f64) -> bool {
        let is_whole = (self.sum(|bid| bid.offer.share) - self.free_share()).abs() < 0.01;
        is_whole && self.spread() <= tolerance * self.mean_marginal()
    }

    pub(super) fn next_share(&self, node: NodeId, tuning: &Tuning) -> f64 {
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
        shares::newton_step(&offers, total)[self.bids.range(..node).count()]
    }

    /// The advised shares and the dollars that they would save, if that is worth a move.
    pub(super) fn worthwhile_split(&self, policy: &Policy) -> Option<(Split, f64)> {
        let Cell { members, split: committed, .. } = &self.cell;
        let crumb = LEAST_SHIFT / members.len() as f64;
        let advice = |node: NodeId| match self.bids.get(&node) {
            Some(bid) if bid.offer.share < crumb => 0.0,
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
        let trifle =
            shift * self.accesses_ahead * LEAST_SAVING_SECONDS * policy.prices.waiting_per_second;
        let gain = self.sum(|bid| bid.gain);
        (shift >= LEAST_SHIFT && gain > trifle.max(CONFIDENCE * gain_error))
            .then_some((split, gain))
    }

    pub(super) fn sum(&self, figure: fn(&Bid) -> f64) -> f64 {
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
