//! The coordinator's part: the real rebalancer and queue of moves, with messages in place of calls.

use std::{collections::BTreeMap, convert::Infallible, time::Instant};

use isobar_catalog::{Command, Group};
use isobar_placement::{
    Deferral, GroupInput, Hazard, Member, MoveQueue, Plan, Planner, PullOrder, Rebalancer,
    Restrictions, Room, TargetReview, Topology,
};
use isobar_types::{Chunk, DecisionRecord, GroupName, Node, PulledChunk, Split, Target};

use crate::{
    catalog::CheckedCatalog,
    network::{Message, NodeMessage},
    scenario::{FREE_BYTES, Scenario},
};

pub(crate) const BY_ROUNDS: &str = "resplit";
const BY_PLANNER: &str = "replan";

/// Holds what the leader remembers from one review to the next.
#[derive(Default)]
pub(crate) struct PlacementQueue {
    pub(crate) moves: MoveQueue,
    deferred: BTreeMap<GroupName, Deferral>,
}

impl PlacementQueue {
    pub(crate) fn is_empty(&self) -> bool {
        self.moves.pending() == 0 && self.deferred.is_empty()
    }
}

/// Makes the leader's decisions, from its view of the cluster at one moment.
pub(crate) struct Leader<'a> {
    scenario: &'a Scenario,
    catalog: &'a CheckedCatalog,
    restrictions: &'a Restrictions,
    topology: Topology,
}

impl<'a> Leader<'a> {
    pub(crate) fn new(
        scenario: &'a Scenario,
        catalog: &'a CheckedCatalog,
        restrictions: &'a Restrictions,
    ) -> Self {
        let hazard = Hazard::prior(&scenario.policy.tuning);
        let member = |node: &Node| Member {
            site: node.site.clone(),
            up: node.up,
            draining: node.draining,
            room: Room { free: FREE_BYTES as f64, ..Room::default() },
            service_rate: scenario.machines[&node.id()].service_rate,
            links: scenario.machines[&node.id()].links.clone(),
            demand_known: true,
            hazard,
            site_hazard: hazard,
        };
        let members = catalog.nodes.iter().map(|node| (node.id(), member(node))).collect();
        Self {
            scenario,
            catalog,
            restrictions,
            topology: Topology { members, prices: scenario.policy.prices },
        }
    }

    pub(crate) fn planner(&self) -> Planner<'_> {
        Planner::new(&self.topology, &self.scenario.policy.tuning, &self.catalog.constraints)
    }

    /// Readers and writers get the plan along with a file's record.
    pub(crate) fn plans(&self) -> Vec<Message> {
        let mut messages = Vec::new();
        for (name, (group, _)) in &self.catalog.groups {
            let plan = Plan {
                revision: group.revision,
                catalog_position: self.catalog.position,
                bytes: group.bytes,
                cells: self.topology.cells(&group.target, &self.catalog.constraints),
            };
            let message = NodeMessage::Plan(name.clone(), plan);
            let users = self.scenario.demand[name].keys();
            messages.extend(users.map(|&node| Message::ToNode(node, message.clone())));
        }
        messages
    }

    /// Gives a new target to each group that needs one, and orders moves for the others.
    pub(crate) fn review(&self, queue: &mut PlacementQueue, now: Instant) -> Vec<Message> {
        let mut commands = Vec::new();
        for (group, chunks) in self.catalog.groups.values() {
            let Group { name, bytes, target, .. } = group;
            let mut demand = self.scenario.demand[name].clone();
            demand.retain(|node, _| self.topology.members[node].up);
            let input = GroupInput { name, bytes: *bytes, target, demand: &demand };
            let deferred = queue.deferred.remove(name);
            match self.rebalancer().review_target(input, deferred.as_ref(), now) {
                TargetReview::Change(decision) => {
                    commands.push(retarget(group, decision.target, BY_PLANNER));
                    continue;
                }
                TargetReview::Defer(deferral) => _ = queue.deferred.insert(name.clone(), deferral),
                TargetReview::Keep => {}
            }
            if !queue.moves.is_busy_with(name) {
                commands.extend(self.plan_moves(group, chunks, &mut queue.moves));
            }
        }
        let orders = self.hand_out(&mut queue.moves, now);
        commands.into_iter().map(Message::Commit).chain(orders).collect()
    }

    /// Returns `None` if the shares are refused, or rest on a target that has changed since.
    pub(crate) fn resplit(&self, name: &GroupName, revision: u64, split: Split) -> Option<Command> {
        let (group, _) =
            self.catalog.groups.get(name).filter(|(group, _)| group.revision == revision)?;
        let target = self.rebalancer().review_split(&group.target, group.bytes, split)?;
        Some(retarget(group, target, BY_ROUNDS))
    }

    /// Queues the group's pulls, and returns the command that its other moves need, if any.
    fn plan_moves(
        &self,
        group: &Group,
        chunks: &[Chunk],
        queue: &mut MoveQueue,
    ) -> Option<Command> {
        let Ok(plan) = self.rebalancer().plan_moves(&group.target, &group.reshaped, |visit| {
            chunks.iter().for_each(visit);
            Ok::<_, Infallible>(())
        });
        if plan.mark_balanced {
            return Some(Command::MarkBalanced(group.name.clone(), group.revision));
        }
        queue.enqueue(&group.name, plan.pulls);
        (!plan.releases.is_empty()).then_some(Command::Release(plan.releases))
    }

    /// Ends each node's last batch, done or not, and sends it the next.
    fn hand_out(&self, queue: &mut MoveQueue, now: Instant) -> Vec<Message> {
        let mut messages = Vec::new();
        for (&node, member) in &self.topology.members {
            if !member.up || self.restrictions.silent.contains(&node) {
                queue.abandon(node);
                continue;
            }
            let order =
                |PullOrder { chunk, replaces, .. }| PulledChunk { chunk: chunk.id, replaces };
            let batch: Vec<_> = queue.next_batch(node, None, now).into_iter().map(order).collect();
            if !batch.is_empty() {
                messages.push(Message::ToNode(node, NodeMessage::Orders(batch)));
            }
        }
        messages
    }

    fn rebalancer(&self) -> Rebalancer<'_> {
        let (tuning, constraints) = (&self.scenario.policy.tuning, &self.catalog.constraints);
        Rebalancer::new(&self.topology, tuning, constraints, self.restrictions)
    }
}

fn retarget(group: &Group, target: Target, reason: &str) -> Command {
    let note = DecisionRecord { unix_ms: 0, placement: String::new(), reason: reason.into() };
    Command::Retarget { group: group.name.clone(), revision: group.revision, target, note }
}
