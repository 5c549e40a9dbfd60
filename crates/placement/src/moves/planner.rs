//! The fewest transfers that take a group's chunks from where they are to its target.
//!
//! The chunks are seen twice, first to count and then to decide, so a group of any size needs little memory.

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{Chunk, ChunkId, Constraints, NodeId, Split, Target};

use super::{PullOrder, Urgency, free_space::FreeSpace};
use crate::Topology;

/// One pass over a group gives this many orders of each urgency, and the rest are found by the next.
const ORDERS_PER_PASS: usize = 4096;

/// Each pass reads every chunk, so a large group is finished in this many, whatever its size.
const MAX_SURVEYS: usize = 8;

/// An imbalance of this fraction of a copy is left alone.
const IMBALANCE_TOLERANCE: f64 = 0.01;

/// Counts a group's chunks that are short of live copies.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shortage {
    /// These have fewer live copies than the minimum.
    pub below_minimum: u64,
    /// These have no live copy, and count in `below_minimum` too.
    pub unreadable: u64,
}

/// The first pass counts the bytes of a group that each node holds.
pub(crate) struct HolderCounts<'a> {
    topology: &'a Topology,
    target: &'a Target,
    constraints: &'a Constraints,
    chunks: usize,
    bytes: f64,
    held_bytes: BTreeMap<NodeId, f64>,
    shortage: Shortage,
}

/// The second pass decides the pulls and releases for each chunk.
pub(crate) struct MovePlanner<'a> {
    counts: HolderCounts<'a>,
    reshaped: &'a [NodeId],
    space: FreeSpace<'a>,
    orders: BTreeMap<Urgency, usize>,
    pub pulls: Vec<PullOrder>,
    /// Holders that no copy needs.
    pub releases: Vec<(NodeId, ChunkId)>,
    /// Some chunk should go to a node that has no room for it.
    pub lacks_room: bool,
}

impl<'a> HolderCounts<'a> {
    pub(crate) fn new(
        topology: &'a Topology,
        target: &'a Target,
        constraints: &'a Constraints,
    ) -> Self {
        Self {
            topology,
            target,
            constraints,
            chunks: 0,
            bytes: 0.0,
            held_bytes: BTreeMap::new(),
            shortage: Shortage::default(),
        }
    }

    pub(crate) fn count(&mut self, chunk: &Chunk) {
        let usable = self.usable_holders(chunk);
        self.chunks += 1;
        self.bytes += f64::from(chunk.length);
        let live = self.live_holders(chunk).len();
        self.shortage.below_minimum += u64::from(live < self.constraints.minimum);
        self.shortage.unreadable += u64::from(live == 0);
        for holder in self.target.copies.iter().filter_map(|copy| copy_holder(copy, &usable)) {
            *self.held_bytes.entry(holder).or_default() += f64::from(chunk.length);
        }
    }

    pub(crate) fn shortage(&self) -> Shortage {
        self.shortage
    }

    /// Chunks move within a copy only if its home is among `reshaped`.
    pub(crate) fn into_planner(self, reshaped: &'a [NodeId]) -> MovePlanner<'a> {
        let space = FreeSpace::new(self.topology);
        MovePlanner {
            counts: self,
            reshaped,
            space,
            orders: BTreeMap::new(),
            pulls: Vec::new(),
            releases: Vec::new(),
            lacks_room: false,
        }
    }

    fn max_orders(&self) -> usize {
        ORDERS_PER_PASS.max(self.chunks / MAX_SURVEYS)
    }

    fn live_holders(&self, chunk: &Chunk) -> Vec<NodeId> {
        chunk
            .holders
            .iter()
            .copied()
            .filter(|&holder| !chunk.damaged && self.topology.is_up(holder))
            .collect()
    }

    /// The holders that are alive and may stay.
    fn usable_holders(&self, chunk: &Chunk) -> Vec<NodeId> {
        chunk
            .holders
            .iter()
            .copied()
            .filter(|&holder| self.topology.may_hold(holder, self.constraints))
            .collect()
    }

    fn shortfall(&self, copy: &Split, node: NodeId) -> f64 {
        copy.share(node) * self.bytes - self.held_bytes.get(&node).copied().unwrap_or(0.0)
    }

    /// How badly a chunk that has `live` copies, and will have the `usable` ones, needs one more in `copy`.
    fn urgency(&self, copy: &Split, live: usize, usable: &[NodeId]) -> Urgency {
        let sites: BTreeSet<_> =
            usable.iter().filter_map(|&holder| self.topology.site(holder)).collect();
        let is_needed = |site| {
            !sites.contains(site)
                && (sites.len() < self.constraints.minimum
                    || self.constraints.pinned.contains(site))
        };
        if live < self.constraints.minimum {
            Urgency::Repair
        } else if usable.len() < self.constraints.minimum
            || self.topology.site(copy.home).is_some_and(is_needed)
        {
            Urgency::Required
        } else {
            Urgency::Optional
        }
    }
}

impl MovePlanner<'_> {
    pub(crate) fn consider(&mut self, listed: &Chunk) {
        let HolderCounts { target, constraints, topology, .. } = self.counts;
        let chunk = Chunk { holders: self.counts.live_holders(listed), ..listed.clone() };
        if chunk.holders.is_empty() {
            return;
        }
        let usable = self.counts.usable_holders(&chunk);
        let copy_holders: Vec<Option<NodeId>> =
            target.copies.iter().map(|copy| copy_holder(copy, &usable)).collect();
        // Guests leave by themselves, unless there are more copies than the rules allow.
        let may_stay =
            |holder| chunk.guests.contains(&holder) && usable.len() <= constraints.maximum;
        let mut surplus = usable.clone();
        surplus.retain(|&holder| !copy_holders.contains(&Some(holder)) && !may_stay(holder));
        let mut barred: Vec<NodeId> = listed
            .holders
            .iter()
            .copied()
            .filter(|&holder| !topology.allows(holder, constraints))
            .collect();

        let missing = target
            .copies
            .iter()
            .zip(&copy_holders)
            .filter(|(_, copy_holder)| copy_holder.is_none())
            .map(|(copy, _)| copy);
        self.fill(&chunk, missing.collect(), usable.clone(), &mut surplus, &mut barred);
        if usable.len() >= constraints.minimum {
            self.release(chunk.id, barred);
        }
        if copy_holders.contains(&None) {
            return;
        }
        if surplus.is_empty() {
            for (copy, from) in target.copies.iter().zip(copy_holders.into_iter().flatten()) {
                self.rebalance(copy, &chunk, from);
            }
        } else if usable.len() - surplus.len() >= constraints.minimum {
            self.release(chunk.id, surplus);
        }
    }

    /// Orders the chunk for each copy that lacks it. Each order relieves one of `barred` or `surplus`, if it can.
    fn fill(
        &mut self,
        chunk: &Chunk,
        missing: Vec<&Split>,
        mut usable: Vec<NodeId>,
        surplus: &mut Vec<NodeId>,
        barred: &mut Vec<NodeId>,
    ) {
        let HolderCounts { constraints, topology, .. } = self.counts;
        let mut live = chunk.holders.len();
        for copy in missing {
            let urgency = self.counts.urgency(copy, live, &usable);
            let wanted = self.furthest_below_share(copy, chunk, urgency);
            self.lacks_room |= wanted.is_none();
            let fallback_node = || {
                self.space
                    .fallback_node(chunk, &usable, constraints)
                    .filter(|_| usable.len() < constraints.minimum)
            };
            let Some(to) = wanted.or_else(fallback_node) else { continue };
            // Relieving a holder in the same site first keeps the chunk in as many sites as it was.
            surplus.sort_by_key(|&holder| topology.site(holder) == topology.site(to));
            let replaces = match urgency {
                Urgency::Required => barred.pop().or_else(|| surplus.pop()),
                Urgency::Optional => surplus.pop(),
                Urgency::Repair => None,
            };
            self.order(PullOrder { chunk: chunk.clone(), to, replaces, urgency });
            usable.push(to);
            live += 1;
        }
    }

    fn rebalance(&mut self, copy: &Split, chunk: &Chunk, from: NodeId) {
        let Some(to) = self
            .furthest_below_share(copy, chunk, Urgency::Optional)
            .filter(|_| self.reshaped.contains(&copy.home))
        else {
            return;
        };
        let (excess, shortfall) =
            (-self.counts.shortfall(copy, from), self.counts.shortfall(copy, to));
        // Exactly then the move lowers the sum of squared errors, so moves cannot go round in circles.
        let helps =
            excess + shortfall > f64::from(chunk.length) + IMBALANCE_TOLERANCE * self.counts.bytes;
        if excess > 0.0 && shortfall > 0.0 && helps {
            *self.counts.held_bytes.entry(from).or_default() -= f64::from(chunk.length);
            self.order(PullOrder {
                chunk: chunk.clone(),
                to,
                replaces: Some(from),
                urgency: Urgency::Optional,
            });
        }
    }

    /// The node with room that is furthest below its share.
    fn furthest_below_share(
        &self,
        copy: &Split,
        chunk: &Chunk,
        urgency: Urgency,
    ) -> Option<NodeId> {
        (copy.shares.keys().copied())
            .filter(|&node| self.space.can_take(node, chunk, self.counts.constraints, urgency))
            .max_by(|&a, &b| {
                self.counts.shortfall(copy, a).total_cmp(&self.counts.shortfall(copy, b))
            })
    }

    fn order(&mut self, pull: PullOrder) {
        let orders = self.orders.entry(pull.urgency).or_default();
        if *orders < self.counts.max_orders() {
            *orders += 1;
            *self.counts.held_bytes.entry(pull.to).or_default() += f64::from(pull.chunk.length);
            self.space.claim(pull.to, &pull.chunk);
            self.pulls.push(pull);
        }
    }

    fn release(&mut self, chunk: ChunkId, holders: Vec<NodeId>) {
        if self.releases.len() < self.counts.max_orders() {
            self.releases.extend(holders.into_iter().map(|holder| (holder, chunk)));
        }
    }
}

/// The holder that counts for a copy.
fn copy_holder(copy: &Split, holders: &[NodeId]) -> Option<NodeId> {
    holders.iter().copied().find(|holder| copy.shares.contains_key(holder))
}
