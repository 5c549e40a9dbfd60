//! The step from a group's demand to its target, and from its target to moves.
//!
//! The coordinator, replay and the simulation all take this step here, so what is simulated is what runs.

#[cfg(test)]
mod tests;

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use isobar_types::{Chunk, ChunkId, Constraints, NodeId, Split, Target, Tuning};

use crate::{
    Decision, GroupInput, Planner, PullOrder, Room, Shortage, Topology, Urgency,
    moves::HolderCounts,
};

/// Every group is reviewed this often, for changes that nothing announces, such as room set free.
pub const SCAN_PERIOD: Duration = Duration::from_mins(10);

/// A share that grows by less than this has only been rounded differently.
const SHARE_ROUNDING: f64 = 1e-3;

/// Decides when the groups of one bucket change their targets, and which moves follow from them.
pub struct Rebalancer<'a> {
    topology: &'a Topology,
    tuning: &'a Tuning,
    constraints: &'a Constraints,
    restrictions: &'a Restrictions,
}

/// Lists the passing conditions that hold back changes which are not urgent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Restrictions {
    /// The operator has paused optional moves.
    pub paused: bool,
    /// These nodes have stopped answering, but have not been declared dead.
    pub silent: BTreeSet<NodeId>,
    /// These nodes may be about to fail, so nothing should come to depend on them. The silent are among them.
    pub unstable: BTreeSet<NodeId>,
}

/// Says what should happen to a group's target.
#[derive(Clone, Debug, PartialEq)]
pub enum TargetReview {
    Keep,
    /// There is a better target, but it must wait. The caller passes this to the group's next review.
    Defer(Deferral),
    Change(Decision),
}

/// Says why a better target is not adopted yet.
#[derive(Clone, Debug, PartialEq)]
pub enum Deferral {
    /// The planner has preferred these homes for less than the setting `patience`.
    Patience { homes: Vec<NodeId>, since: Instant },
    /// These nodes have no room to spare for it, unless other groups give way.
    Room(Vec<NodeId>),
}

/// Lists the next moves that bring a group's chunks towards its target.
#[derive(Debug)]
pub struct MovePlan {
    pub shortage: Shortage,
    pub pulls: Vec<PullOrder>,
    /// Holders to drop from chunks that have enough others.
    pub releases: Vec<(NodeId, ChunkId)>,
    /// Some chunk should go to a node that has no room for it.
    pub lacks_room: bool,
    /// No chunk is short of copies, and there is no move to make, not even one that the restrictions hold back.
    pub is_at_target: bool,
    /// The chunks have followed the last change of shares, which the catalog should now record.
    pub mark_balanced: bool,
}

impl MovePlan {
    /// The urgency of the most urgent pull, if there is one.
    pub fn urgency(&self) -> Option<Urgency> {
        self.pulls.iter().map(|pull| pull.urgency).min()
    }
}

impl<'a> Rebalancer<'a> {
    pub fn new(
        topology: &'a Topology,
        tuning: &'a Tuning,
        constraints: &'a Constraints,
        restrictions: &'a Restrictions,
    ) -> Self {
        Self { topology, tuning, constraints, restrictions }
    }

    /// Asks the planner for a better target. An urgent one is adopted at once. Any other must stay the
    /// best for `patience`, and must fit. `deferred` is what the group's last review gave, if it deferred.
    pub fn review_target(
        &self,
        input: GroupInput,
        deferred: Option<&Deferral>,
        now: Instant,
    ) -> TargetReview {
        let planner = Planner::new(self.topology, self.tuning, self.constraints);
        let Some(decision) = planner.review(input) else { return TargetReview::Keep };
        if decision.reason.is_urgent() {
            return TargetReview::Change(decision);
        }
        if self.restrictions.paused || self.relies_on_unstable(&decision.target) {
            return TargetReview::Keep;
        }
        let homes: Vec<NodeId> = decision.target.copies.iter().map(|copy| copy.home).collect();
        let waiting_since = match deferred {
            // A group that lacks only room has waited already.
            Some(Deferral::Room(_)) => None,
            Some(Deferral::Patience { homes: earlier, since }) if *earlier == homes => Some(*since),
            _ => Some(now),
        };
        if let Some(since) = waiting_since.filter(|&since| now - since < self.tuning.patience) {
            return TargetReview::Defer(Deferral::Patience { homes, since });
        }
        let crowded = self.short_of_room(input.bytes, input.target, &decision.target);
        if crowded.is_empty() {
            TargetReview::Change(decision)
        } else {
            TargetReview::Defer(Deferral::Room(crowded))
        }
    }

    /// The target with the shares that one cell's rounds propose, if they may be adopted.
    pub fn review_split(&self, target: &Target, bytes: u64, split: Split) -> Option<Target> {
        let proposed = self.topology.resplit(target, self.constraints, split)?;
        // Each node bid for its room alone, and other groups may have bid for the same.
        let has_room = self.short_of_room(bytes, target, &proposed).is_empty();
        let gains = |&node: &NodeId| proposed.share(node) > target.share(node) + SHARE_ROUNDING;
        let is_safe = !self.restrictions.unstable.iter().any(gains);
        (has_room && is_safe && !self.restrictions.paused).then_some(proposed)
    }

    /// Compares a group's chunks with its target. `visit_chunks` is called twice, and must show the
    /// same chunks each time. Chunks move within a copy only if its home is among `reshaped`.
    ///
    /// Moves that the restrictions hold back are left out, so plan again when those change.
    pub fn plan_moves<E>(
        &self,
        target: &Target,
        reshaped: &[NodeId],
        visit_chunks: impl Fn(&mut dyn FnMut(&Chunk)) -> Result<(), E>,
    ) -> Result<MovePlan, E> {
        let mut counts = HolderCounts::new(self.topology, target, self.constraints);
        visit_chunks(&mut |chunk| counts.count(chunk))?;
        let shortage = counts.shortage();
        let mut moves = counts.into_planner(reshaped);
        visit_chunks(&mut |chunk| moves.consider(chunk))?;

        let (pulls, releases, lacks_room) = (moves.pulls, moves.releases, moves.lacks_room);
        let is_at_target = shortage.below_minimum == 0 && pulls.is_empty() && releases.is_empty();
        let mark_balanced = is_at_target && !lacks_room && !reshaped.is_empty();
        let mut plan =
            MovePlan { shortage, pulls, releases, lacks_room, is_at_target, mark_balanced };
        self.restrict(&mut plan, target);
        Ok(plan)
    }

    fn restrict(&self, plan: &mut MovePlan, target: &Target) {
        let Restrictions { paused, silent, .. } = self.restrictions;
        plan.pulls.retain(|pull| {
            !(silent.contains(&pull.to) || *paused && pull.urgency == Urgency::Optional)
        });
        if !self.relies_on_unstable(target) {
            return;
        }
        // The copies that stood in for an unstable node are kept until it has proved itself.
        let must_go = |holder: NodeId| {
            !self.topology.allows(holder, self.constraints)
                && !target.holders().any(|node| silent.contains(&node))
        };
        for pull in &mut plan.pulls {
            pull.replaces =
                pull.replaces.filter(|&holder| target.share(holder) > 0.0 || must_go(holder));
        }
        plan.releases.retain(|&(holder, _)| must_go(holder));
    }

    fn relies_on_unstable(&self, target: &Target) -> bool {
        target.holders().any(|node| self.restrictions.unstable.contains(&node))
    }

    fn short_of_room(&self, bytes: u64, from: &Target, to: &Target) -> Vec<NodeId> {
        self.topology.short_of_room(bytes, from, to, Room::spare)
    }
}
