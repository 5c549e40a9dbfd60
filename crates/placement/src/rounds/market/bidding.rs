//! What more of a copy would cost this node, given all the groups that share its queue.

use isobar_model::shares::{Offer, Queue};
use isobar_types::Policy;

use super::{Market, News};
use crate::rounds::{ACCESSES, Bid, book::dearest_marginal, traffic::Traffic};

/// Reads a second at this node's queue, summed over groups.
#[derive(Clone, Copy, Default)]
pub(in crate::rounds) struct Loads {
    advised: f64,
    committed: f64,
    /// The whole rate of the groups that may shift share to or from here, and of the unconverged among them.
    contending: f64,
    restless: f64,
}

impl Loads {
    pub(in crate::rounds) fn plus(self, other: Self) -> Self {
        Self {
            advised: self.advised + other.advised,
            committed: self.committed + other.committed,
            contending: self.contending + other.contending,
            restless: self.restless + other.restless,
        }
    }
}

impl Market {
    pub(in crate::rounds) fn loads(&self) -> Loads {
        let reads = self.traffic.reads;
        let contending = if self.is_contending() { reads } else { 0.0 };
        Loads {
            advised: reads * self.share,
            committed: reads * self.committed_share(),
            contending,
            restless: if self.is_converged() { 0.0 } else { contending },
        }
    }

    pub(in crate::rounds) fn make_bid(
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

    /// Whether this node has share to lose, or is cheap enough to gain some.
    fn is_contending(&self) -> bool {
        let dearest = match &self.news {
            News::Nothing => return true,
            News::PeerBids(bids) => dearest_marginal(bids),
            News::Verdict(verdict) => verdict.dearest_marginal,
        };
        self.share > 0.0 || self.bid.is_none_or(|own| dearest > own.offer.marginal)
    }

    fn committed_share(&self) -> f64 {
        self.cell().map_or(0.0, |cell| cell.split.share(self.me))
    }
}
