//! The fewest transfers that take a group's chunks from where they are to its target.
//!
//! The chunks are seen twice, first to count and then to decide, so a group of any size needs little memory.

mod rehearsal;
mod space;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{Chunk, ChunkId, NodeId, Split, Target, Terms};

pub use self::rehearsal::Rehearsal;
use self::space::Space;
use crate::Topology;

/// One look at a group gives this many orders of each urgency, and the rest are found by the next.
const ORDERS: usize = 4096;

/// Each look reads every chunk, so a large group is finished in this many, whatever its size.
const MAX_LOOKS: usize = 8;

/// An imbalance of this fraction of a copy is left alone.
const SLACK: f64 = 0.01;

/// An order for one node to fetch one chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct Pull {
    /// With its live holders only.
    pub chunk: Chunk,
    pub to: NodeId,
    pub replaces: Option<NodeId>,
    pub urgency: Urgency,
}

/// Most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// The chunk has fewer live copies than its minimum.
    Repair,
    /// A drain or one of the bucket's rules needs the move.
    Required,
    /// It only saves cost.
    Optional,
}

/// Counts of chunks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shortage {
    /// With fewer live copies than the minimum.
    pub below_minimum: u64,
    /// Of those, the ones with none.
    pub unreadable: u64,
}

/// The first pass.
pub struct Survey<'a> {
    topology: &'a Topology,
    target: &'a Target,
    terms: &'a Terms,
    chunks: usize,
    bytes: f64,
    held_bytes: BTreeMap<NodeId, f64>,
    shortage: Shortage,
}

/// The second pass, and its result.
pub struct Moves<'a> {
    survey: Survey<'a>,
    reshaped: &'a [NodeId],
    space: Space<'a>,
    orders: BTreeMap<Urgency, usize>,
    pub pulls: Vec<Pull>,
    /// Holders that no copy needs.
    pub releases: Vec<(NodeId, ChunkId)>,
    /// Some chunk should go to a node that has no room for it.
    pub lacks_room: bool,
}

impl<'a> Survey<'a> {
    pub fn new(topology: &'a Topology, target: &'a Target, terms: &'a Terms) -> Self {
        Self {
            topology,
            target,
            terms,
            chunks: 0,
            bytes: 0.0,
            held_bytes: BTreeMap::new(),
            shortage: Shortage::default(),
        }
    }

    pub fn count(&mut self, chunk: &Chunk) {
        let usable = self.usable_holders(chunk);
        self.chunks += 1;
        self.bytes += f64::from(chunk.length);
        let live = self.live_holders(chunk).len();
        self.shortage.below_minimum += u64::from(live < self.terms.minimum);
        self.shortage.unreadable += u64::from(live == 0);
        for holder in self.target.copies.iter().filter_map(|copy| keeper(copy, &usable)) {
            *self.held_bytes.entry(holder).or_default() += f64::from(chunk.length);
        }
    }

    pub fn shortage(&self) -> Shortage {
        self.shortage
    }

    /// Chunks move within a copy only if its home is among `reshaped`.
    pub fn into_moves(self, reshaped: &'a [NodeId]) -> Moves<'a> {
        let space = Space::new(self.topology);
        Moves {
            survey: self,
            reshaped,
            space,
            orders: BTreeMap::new(),
            pulls: Vec::new(),
            releases: Vec::new(),
            lacks_room: false,
        }
    }

    fn max_orders(&self) -> usize {
        ORDERS.max(self.chunks / MAX_LOOKS)
    }

    fn live_holders(&self, chunk: &Chunk) -> Vec<NodeId> {
        chunk
            .holders
            .iter()
            .copied()
            .filter(|&holder| !chunk.damaged && self.topology.is_up(holder))
            .collect()
    }

    /// Those that are alive and may stay.
    fn usable_holders(&self, chunk: &Chunk) -> Vec<NodeId> {
        chunk
            .holders
            .iter()
            .copied()
            .filter(|&holder| self.topology.may_hold(holder, self.terms))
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
                && (sites.len() < self.terms.minimum || self.terms.pinned.contains(site))
        };
        if live < self.terms.minimum {
            Urgency::Repair
        } else if usable.len() < self.terms.minimum
            || self.topology.site(copy.home).is_some_and(is_needed)
        {
            Urgency::Required
        } else {
            Urgency::Optional
        }
    }
}

impl Moves<'_> {
    pub fn consider(&mut self, listed: &Chunk) {
        let Survey { target, terms, topology, .. } = self.survey;
        let chunk = Chunk { holders: self.survey.live_holders(listed), ..listed.clone() };
        if chunk.holders.is_empty() {
            return;
        }
        let usable = self.survey.usable_holders(&chunk);
        let keepers: Vec<Option<NodeId>> =
            target.copies.iter().map(|copy| keeper(copy, &usable)).collect();
        // Guests leave by themselves, unless there are more copies than the rules allow.
        let may_stay = |holder| chunk.guests.contains(&holder) && usable.len() <= terms.maximum;
        let mut strays = usable.clone();
        strays.retain(|&holder| !keepers.contains(&Some(holder)) && !may_stay(holder));
        let mut barred: Vec<NodeId> = listed
            .holders
            .iter()
            .copied()
            .filter(|&holder| !topology.admits(holder, terms))
            .collect();

        let missing = target
            .copies
            .iter()
            .zip(&keepers)
            .filter(|(_, keeper)| keeper.is_none())
            .map(|(copy, _)| copy);
        self.fill(&chunk, missing.collect(), usable.clone(), &mut strays, &mut barred);
        if usable.len() >= terms.minimum {
            self.release(chunk.id, barred);
        }
        if keepers.contains(&None) {
            return;
        }
        if strays.is_empty() {
            for (copy, from) in target.copies.iter().zip(keepers.into_iter().flatten()) {
                self.rebalance(copy, &chunk, from);
            }
        } else if usable.len() - strays.len() >= terms.minimum {
            self.release(chunk.id, strays);
        }
    }

    /// Orders the chunk for each copy that lacks it. Each order relieves one of `barred` or `strays`, if it can.
    fn fill(
        &mut self,
        chunk: &Chunk,
        missing: Vec<&Split>,
        mut usable: Vec<NodeId>,
        strays: &mut Vec<NodeId>,
        barred: &mut Vec<NodeId>,
    ) {
        let Survey { terms, topology, .. } = self.survey;
        let mut live = chunk.holders.len();
        for copy in missing {
            let urgency = self.survey.urgency(copy, live, &usable);
            let wanted = self.neediest(copy, chunk, urgency);
            self.lacks_room |= wanted.is_none();
            let stand_in = || {
                self.space.stand_in(chunk, &usable, terms).filter(|_| usable.len() < terms.minimum)
            };
            let Some(to) = wanted.or_else(stand_in) else { continue };
            // Relieving a holder in the same site first keeps the chunk in as many sites as it was.
            strays.sort_by_key(|&stray| topology.site(stray) == topology.site(to));
            let replaces = match urgency {
                Urgency::Required => barred.pop().or_else(|| strays.pop()),
                Urgency::Optional => strays.pop(),
                Urgency::Repair => None,
            };
            self.order(Pull { chunk: chunk.clone(), to, replaces, urgency });
            usable.push(to);
            live += 1;
        }
    }

    fn rebalance(&mut self, copy: &Split, chunk: &Chunk, from: NodeId) {
        let Some(to) = self
            .neediest(copy, chunk, Urgency::Optional)
            .filter(|_| self.reshaped.contains(&copy.home))
        else {
            return;
        };
        let (excess, shortfall) =
            (-self.survey.shortfall(copy, from), self.survey.shortfall(copy, to));
        // Exactly then the move lowers the sum of squared errors, so moves cannot go round in circles.
        let helps = excess + shortfall > f64::from(chunk.length) + SLACK * self.survey.bytes;
        if excess > 0.0 && shortfall > 0.0 && helps {
            *self.survey.held_bytes.entry(from).or_default() -= f64::from(chunk.length);
            self.order(Pull {
                chunk: chunk.clone(),
                to,
                replaces: Some(from),
                urgency: Urgency::Optional,
            });
        }
    }

    /// The node with room that is furthest below its share.
    fn neediest(&self, copy: &Split, chunk: &Chunk, urgency: Urgency) -> Option<NodeId> {
        (copy.shares.keys().copied())
            .filter(|&node| self.space.can_take(node, chunk, self.survey.terms, urgency))
            .max_by(|&a, &b| {
                self.survey.shortfall(copy, a).total_cmp(&self.survey.shortfall(copy, b))
            })
    }

    fn order(&mut self, pull: Pull) {
        let orders = self.orders.entry(pull.urgency).or_default();
        if *orders < self.survey.max_orders() {
            *orders += 1;
            *self.survey.held_bytes.entry(pull.to).or_default() += f64::from(pull.chunk.length);
            self.space.promise(pull.to, &pull.chunk);
            self.pulls.push(pull);
        }
    }

    fn release(&mut self, chunk: ChunkId, holders: Vec<NodeId>) {
        if self.releases.len() < self.survey.max_orders() {
            self.releases.extend(holders.into_iter().map(|holder| (holder, chunk)));
        }
    }
}

/// The holder that counts for a copy.
fn keeper(copy: &Split, holders: &[NodeId]) -> Option<NodeId> {
    holders.iter().copied().find(|holder| copy.shares.contains_key(holder))
}
