//! Why a group is where it is, in numbers.

use std::collections::BTreeSet;

use isobar_types::{Constraints, Label, NodeId, Split, Target, limits::MAX_COPIES};

use super::{Decision, GroupInput, Planner, evaluation::Evaluation};
use crate::{Flow, Link, Room, cost};

const ALTERNATIVES: usize = 3;

/// Sets a group's present cost beside its alternatives, and names the rules that bind.
pub struct Explanation {
    pub present: CostBreakdown,
    /// The best other placements that the rules allow, best first.
    pub alternatives: Vec<Alternative>,
    /// What keeps the group from a placement that would be better.
    pub limits: Vec<Limit>,
    /// What the planner would change now, given time and room.
    pub preferred: Option<Decision>,
}

/// Breaks a cost down, in dollars a day. Waiting is on links and on an unloaded disk, without queues.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CostBreakdown {
    pub storage: f64,
    pub read_transfer: f64,
    pub write_transfer: f64,
    pub waiting: f64,
}

/// Describes another placement that the rules allow, and what it would cost.
pub struct Alternative {
    pub target: Target,
    pub parts: CostBreakdown,
    /// This is paid once, to make the new copies.
    pub move_dollars: f64,
}

/// Names a rule or a shortage that bears on where a group is.
#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    Minimum,
    Maximum,
    Pin(Label),
    Ban(Label),
    MaxWait,
    /// Some readers wait longer than the bucket allows.
    MaxWaitMissed,
    Room(Vec<NodeId>),
}

impl CostBreakdown {
    pub fn total(&self) -> f64 {
        self.storage + self.read_transfer + self.write_transfer + self.waiting
    }
}

impl Planner<'_> {
    pub fn explain(&self, input: GroupInput) -> Explanation {
        let evaluation = Evaluation::new(self, input);
        let alternative = |homes: u32| {
            let target = evaluation.target(homes);
            Alternative {
                parts: self.parts(GroupInput { target: &target, ..input }),
                target,
                move_dollars: evaluation.cost_to_fill(homes),
            }
        };
        let others = evaluation.ranked().into_iter().filter(|&homes| homes != evaluation.present);
        let preferred = self.review(input);
        let short = preferred.as_ref().map(|decision| {
            self.topology.short_of_room(input.bytes, input.target, &decision.target, Room::spare)
        });

        let mut limits = self.binding_rules(input);
        limits.extend((evaluation.late_readers() > 0).then_some(Limit::MaxWaitMissed));
        limits.extend(short.filter(|nodes| !nodes.is_empty()).map(Limit::Room));
        Explanation {
            present: self.parts(input),
            alternatives: others.take(ALTERNATIVES).map(alternative).collect(),
            limits,
            preferred,
        }
    }

    /// Each read goes to the copy that is cheapest for it, and each write to all.
    ///
    /// This is equation 3.2 with the updates of section IV.1. We add waiting, and split copies.
    pub(super) fn parts(&self, input: GroupInput) -> CostBreakdown {
        let (topology, prices) = (self.topology, &self.topology.prices);
        let carry = |copy: &Split, node: NodeId, flow: Flow| {
            copy.shares.iter().fold((0.0, 0.0), |(transfer, waiting), (&holder, share)| {
                let link = topology.link(holder, node);
                let sending = Link { round_trip: Default::default(), ..link }
                    .access_cost_per_second(flow, prices);
                let service_seconds =
                    topology.members.get(&holder).map_or(0.0, |member| member.service_rate.recip());
                let wait = flow.accesses
                    * (link.round_trip.as_secs_f64() + service_seconds)
                    * prices.waiting_per_second;
                (transfer + share * sending, waiting + share * wait)
            })
        };
        let copies = &input.target.copies;
        let mut parts = CostBreakdown {
            storage: cost::storage_cost_per_second(input.bytes as f64, prices)
                * copies.len() as f64,
            ..CostBreakdown::default()
        };
        for (&node, demand) in input.demand {
            let reads = copies.iter().map(|copy| carry(copy, node, demand.expected_reads()));
            let (transfer, waiting) =
                reads.min_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1))).unwrap_or_default();
            (parts.read_transfer, parts.waiting) =
                (parts.read_transfer + transfer, parts.waiting + waiting);
            for (transfer, waiting) in copies.iter().map(|copy| carry(copy, node, demand.writes)) {
                (parts.write_transfer, parts.waiting) =
                    (parts.write_transfer + transfer, parts.waiting + waiting);
            }
        }
        let [storage, read_transfer, write_transfer, waiting] =
            [parts.storage, parts.read_transfer, parts.write_transfer, parts.waiting]
                .map(|per_second| per_second * cost::SECONDS_PER_DAY);
        CostBreakdown { storage, read_transfer, write_transfer, waiting }
    }

    /// A rule binds if lifting it alone would let the planner choose other homes.
    fn binding_rules(&self, input: GroupInput) -> Vec<Limit> {
        // A copy that is kept only because its demand is unknown would hide the rule that really holds it.
        let mut topology = self.topology.clone();
        topology.members.values_mut().for_each(|member| member.demand_known = true);
        let best_sites = |constraints: &Constraints| {
            let planner = Planner::new(&topology, self.tuning, constraints);
            let evaluation = Evaluation::new(&planner, input);
            let target = evaluation
                .ranked()
                .first()
                .map(|&homes| evaluation.target(homes))
                .unwrap_or_default();
            let mut sites: Vec<_> =
                target.copies.iter().filter_map(|copy| topology.site(copy.home).cloned()).collect();
            sites.sort();
            sites
        };
        let constraints = || self.constraints.clone();
        let without = |sites: &BTreeSet<Label>, site: &Label| {
            sites.iter().filter(|other| *other != site).cloned().collect()
        };
        let lifted = [
            (Limit::Minimum, Constraints { minimum: 1, ..constraints() }),
            (Limit::Maximum, Constraints { maximum: MAX_COPIES, ..constraints() }),
            (Limit::MaxWait, Constraints { max_wait: None, ..constraints() }),
        ];
        let unpinned = self.constraints.pinned.iter().map(|site| {
            (
                Limit::Pin(site.clone()),
                Constraints { pinned: without(&self.constraints.pinned, site), ..constraints() },
            )
        });
        let allowed = self.constraints.forbidden.iter().map(|site| {
            (
                Limit::Ban(site.clone()),
                Constraints {
                    forbidden: without(&self.constraints.forbidden, site),
                    ..constraints()
                },
            )
        });
        let bound = best_sites(self.constraints);
        let binds = |(_, constraints): &(Limit, Constraints)| {
            constraints != self.constraints && best_sites(constraints) != bound
        };
        lifted
            .into_iter()
            .chain(unpinned)
            .chain(allowed)
            .filter(binds)
            .map(|(limit, _)| limit)
            .collect()
    }
}
