//! What more of a copy would cost this node, given all the groups that share its queue.

use isobar_model::shares::{Offer, Queue};
use isobar_types::Policy;

use super::{
    message::{ACCESSES_PER_COST_UNIT, Bid},
    traffic::Traffic,
};

/// Sums the reads a second at this node's queue, over groups.
#[derive(Clone, Copy, Default)]
pub(super) struct Loads {
    advised: f64,
    committed: f64,
    /// The whole rate of the groups that may shift share to or from here, and of the unconverged among them.
    contending: f64,
    unconverged: f64,
}

impl Loads {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            advised: self.advised + other.advised,
            committed: self.committed + other.committed,
            contending: self.contending + other.contending,
            unconverged: self.unconverged + other.unconverged,
        }
    }
}

/// Holds what this node's bid on one group depends on, apart from its queue.
pub(super) struct Bidder {
    pub(super) traffic: Traffic,
    /// The share that rounds advise, and the one that the catalog has.
    pub(super) share: f64,
    pub(super) committed_share: f64,
    pub(super) group_bytes: u64,
    pub(super) is_converged: bool,
}

impl Bidder {
    pub(super) fn loads(&self, is_contending: bool) -> Loads {
        let reads = self.traffic.reads;
        let contending = if is_contending { reads } else { 0.0 };
        Loads {
            advised: reads * self.share,
            committed: reads * self.committed_share,
            contending,
            unconverged: if self.is_converged { 0.0 } else { contending },
        }
    }

    /// The offer's marginal and curvature are the first two derivatives of equation 1, on a queue that
    /// all groups share (section 5.4). The price of waiting is the paper's k.
    ///
    /// We differ in that only reads load the queue. The ceiling, the scaling of the curvature and the
    /// gain are ours.
    pub(super) fn bid(&self, queue: Queue, loads: Loads, spare_bytes: u64, policy: &Policy) -> Bid {
        let Traffic { reads, accesses, link_cost, link_cost_error, move_cost } = self.traffic;
        let (price, scale) = (policy.prices.waiting_per_second, ACCESSES_PER_COST_UNIT / accesses);
        let load = loads.advised;
        // Groups that step together share the queue. Each acts as if all the others took the same
        // step, so between them they cannot overshoot.
        let stepping_reads =
            reads.max(if self.is_converged { loads.contending } else { loads.unconverged });
        let limit =
            (self.committed_share + spare_bytes as f64 / self.group_bytes.max(1) as f64).min(1.0);
        let offer = Offer {
            share: self.share,
            marginal: scale * (link_cost + reads * price * queue.marginal(load)),
            curvature: scale * reads * price * queue.curvature(load) * stepping_reads,
            ceiling: limit.min(self.share + queue.headroom(load) / stepping_reads),
        };
        let delay = if load > 0.0 { queue.waiting(load) / load } else { 0.0 };

        // Halfway between being the first group to move and the last, so that gains add up to the whole.
        let shed = self.committed_share - self.share;
        let relief =
            |from: f64| queue.waiting(from) - queue.waiting((from - reads * shed).max(0.0));
        let relief = (relief(loads.committed) + relief((load + reads * shed).max(0.0))) / 2.0;
        let horizon = policy.tuning.horizon.as_secs_f64();
        Bid {
            offer,
            limit,
            link_cost: scale * link_cost,
            cost: scale * self.share * (link_cost + reads * price * delay),
            gain: horizon * (shed * link_cost + price * relief) - (-shed).max(0.0) * move_cost,
            gain_error: horizon * shed.abs() * link_cost_error,
        }
    }
}
