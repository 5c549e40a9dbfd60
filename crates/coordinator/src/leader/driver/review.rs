//! Reviewing groups: whether each one's target is right, and whether its chunks are there.

use std::{sync::Arc, time::Instant};

use isobar_catalog::{Error, Group, View};
use isobar_placement::{
    Decision, GroupInput, MovePlan, Planner, Rebalancer, Restrictions, Shortage, TargetReview,
    Topology, contest,
};
use isobar_types::{ChunkId, Constraints, GroupName, Node, NodeId, Policy};
use parking_lot::Mutex;
use tracing::{error, info, warn};

use crate::leader::{
    nodes::NodeTracker,
    queue::{PlacementQueue, ReviewDepth},
};

/// Puts a batch of groups to placement's [`Rebalancer`], on one view of the catalog.
///
/// It queues moves in the placement queue itself, and returns what must be committed as [`Action`]s.
pub(super) struct GroupReviewer<'a> {
    view: &'a View,
    tracker: &'a Mutex<NodeTracker>,
    queue: &'a Mutex<PlacementQueue>,
    policy: &'a Policy,
    nodes: Vec<Node>,
    /// The batch's own decisions are counted in, so that two groups are not given the same room.
    topology: Topology,
    restrictions: Restrictions,
}

/// Names a change to the catalog that a review calls for.
pub(super) enum Action {
    Retarget(Group, Decision),
    Release(Vec<(NodeId, ChunkId)>),
    MarkBalanced(GroupName, u64),
}

impl<'a> GroupReviewer<'a> {
    pub(super) fn new(
        view: &'a View,
        tracker: &'a Mutex<NodeTracker>,
        queue: &'a Mutex<PlacementQueue>,
        policy: &'a Policy,
    ) -> Result<Self, Error> {
        let (topology, restrictions) = {
            let mut tracker = tracker.lock();
            (Arc::unwrap_or_clone(tracker.topology()), tracker.restrictions())
        };
        Ok(Self { view, tracker, queue, policy, nodes: view.nodes()?, topology, restrictions })
    }

    pub(super) fn review(
        &mut self,
        name: &GroupName,
        depth: ReviewDepth,
    ) -> Result<Option<Action>, Error> {
        let Some(group) = self.view.group(name)? else {
            self.queue.lock().forget(name);
            return Ok(None);
        };
        let constraints = self.view.constraints(name, &self.nodes)?;
        if let Some(decision) = self.review_target(&group, &constraints) {
            return Ok(Some(self.adopt(group, decision)));
        }
        if depth == ReviewDepth::Chunks {
            self.review_chunks(&group, &constraints)
        } else {
            Ok(None)
        }
    }

    /// Sheds optional copies from nodes that need the room, and lets challengers contest the rest.
    pub(super) fn divide_room(&mut self) -> Result<Vec<Action>, Error> {
        let members = self.topology.members.iter();
        let overfull = members
            .filter(|(_, member)| member.up && member.room.spare() < 0.0)
            .map(|(&node, _)| node)
            .collect();
        let due = self.queue.lock().contention.poll_contest(
            overfull,
            self.restrictions.paused,
            self.policy,
            Instant::now(),
        );
        let Some(due) = due else { return Ok(Vec::new()) };

        let (mut groups, mut contenders) = (Vec::new(), Vec::new());
        let incumbents = due.incumbents.iter().filter(|name| !due.challengers.contains(name));
        for name in due.challengers.iter().chain(incumbents) {
            let Some(group) = self.view.group(name)? else { continue };
            let constraints = self.view.constraints(name, &self.nodes)?;
            let demand = self.tracker.lock().demand().of(name);
            let input =
                GroupInput { name, bytes: group.bytes, target: &group.target, demand: &demand };
            let planner = Planner::new(&self.topology, &self.policy.tuning, &constraints);
            contenders.push(planner.contender(input, &due.nodes, due.challengers.contains(name)));
            groups.push(group);
        }
        let time_limit = (!due.challengers.is_empty()).then_some(self.policy.timing.heartbeat);
        let decisions = contest(&self.topology, &contenders, time_limit);
        let decided = groups
            .into_iter()
            .zip(decisions)
            .filter_map(|(group, decision)| Some((group, decision?)));
        Ok(decided.map(|(group, decision)| self.adopt(group, decision)).collect())
    }

    fn rebalancer<'b>(&'b self, constraints: &'b Constraints) -> Rebalancer<'b> {
        Rebalancer::new(&self.topology, &self.policy.tuning, constraints, &self.restrictions)
    }

    fn adopt(&mut self, group: Group, decision: Decision) -> Action {
        self.topology.reassign(group.bytes, &group.target, &decision.target);
        Action::Retarget(group, decision)
    }

    fn review_target(&self, group: &Group, constraints: &Constraints) -> Option<Decision> {
        let name = &group.name;
        let demand = self.tracker.lock().demand().of(name);
        let input = GroupInput { name, bytes: group.bytes, target: &group.target, demand: &demand };
        let deferred = self.queue.lock().deferral(name);
        let (deferral, decision) = match self.rebalancer(constraints).review_target(
            input,
            deferred.as_ref(),
            Instant::now(),
        ) {
            TargetReview::Keep => (None, None),
            TargetReview::Defer(deferral) => (Some(deferral), None),
            TargetReview::Change(decision) => (None, Some(decision)),
        };
        let mut queue = self.queue.lock();
        queue.contention.update_incumbent(group, constraints, !demand.is_empty());
        queue.set_deferral(name, deferral);
        decision
    }

    fn review_chunks(
        &self,
        group: &Group,
        constraints: &Constraints,
    ) -> Result<Option<Action>, Error> {
        let name = &group.name;
        let plan =
            self.rebalancer(constraints).plan_moves(&group.target, &group.reshaped, |visit| {
                self.view.visit_chunks(name, visit)
            })?;

        let mut queue = self.queue.lock();
        queue.set_short_of_room(name, plan.lacks_room);
        let before = queue.set_off_target(name, (!plan.is_at_target).then_some(plan.shortage));
        log_progress(name, constraints.minimum, before, &plan);
        if plan.mark_balanced {
            return Ok(Some(Action::MarkBalanced(name.clone(), group.revision)));
        }
        if let Some(urgency) = plan.urgency() {
            match queue.moves.capacity_left(urgency) {
                0 => queue.reviews.hold_back(name.clone(), urgency, plan.pulls.len()),
                _ => queue.moves.enqueue(name, plan.pulls),
            }
        }
        Ok((!plan.releases.is_empty()).then_some(Action::Release(plan.releases)))
    }
}

/// Logs what has changed since a group's last review, at which it was settled if `before` is `None`.
fn log_progress(group: &GroupName, minimum: usize, before: Option<Shortage>, plan: &MovePlan) {
    let Shortage { below_minimum, unreadable } = plan.shortage;
    match (before.map(|before| before.below_minimum), below_minimum) {
        _ if unreadable > before.map_or(0, |before| before.unreadable) => {
            error!(%group, chunks = unreadable, "no live copy")
        }
        (None | Some(0), 1..) => {
            warn!(%group, chunks = below_minimum, minimum, "copies below minimum")
        }
        (Some(1..), 0) => info!(%group, "repair complete"),
        (Some(0), 0) if plan.is_at_target && !plan.lacks_room => info!(%group, "moves complete"),
        _ => {}
    }
}
