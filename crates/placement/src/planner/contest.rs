//! Which groups get the room when there is too little.
//!
//! This is the 0/1 program of Chu, *Optimal File Allocation in a Multiple Computer System* (1969), with
//! its capacities (equation 3). We differ in that each group chooses from a shortlist that the planner
//! has priced, in place of equation 16, and waiting is part of the price, in place of equation 4.
//! Chu's copies are whole and fixed in number (equations 1 and 2). Ours are neither.

use std::{collections::BTreeSet, time::Duration};

use isobar_model::assignment::{self, Placement};
use isobar_types::{NodeId, Split, Target};

use super::{Decision, GroupInput, Planner, Reason, evaluation::Evaluation};
use crate::{Topology, cost};

/// Placements on one group's shortlist, of each kind.
const SHORTLIST: usize = 5;

/// Lists the choices of a group that has room on a crowded node, or wants some.
pub struct Contender {
    bytes: f64,
    present: Target,
    /// Other placements, each with the dollars that it would add over the horizon.
    options: Vec<(Decision, f64)>,
}

impl Planner<'_> {
    /// Lists how a group could make way on the `crowded` nodes and, if `may_gain`, how it could do better.
    pub fn contender(
        &self,
        input: GroupInput,
        crowded: &BTreeSet<NodeId>,
        may_gain: bool,
    ) -> Contender {
        let evaluation = Evaluation::new(self, input);
        let ranked =
            if evaluation.forced_reason().is_none() { evaluation.ranked() } else { Vec::new() };
        let (better, worse) = ranked
            .split_at(ranked.iter().position(|&homes| homes == evaluation.present).unwrap_or(0));
        let staying = evaluation.cost_to_keep(evaluation.present);
        let option = |&homes: &u32| {
            Some((evaluation.decision(homes)?, evaluation.cost_to_keep(homes) - staying))
        };
        let makes_way = |target: &Target| {
            crowded.iter().any(|&node| target.share(node) < input.target.share(node))
        };

        let gains = better.iter().filter(|_| may_gain).filter_map(option).take(SHORTLIST);
        let mut reductions: Vec<_> = better
            .iter()
            .chain(worse)
            .filter_map(option)
            .filter(|(decision, _)| makes_way(&decision.target))
            .collect();
        // Those that add nothing elsewhere come first, so that the list always has a way to shed.
        reductions.sort_by_key(|(decision, _)| {
            decision.target.holders().any(|node| input.target.share(node) == 0.0)
        });
        reductions.truncate(SHORTLIST);
        reductions.extend(self.without_spill(input, crowded).filter(|_| !ranked.is_empty()));
        // A reduction is never free, or a group would give way with nobody to give way to.
        let least = 1e-3
            * evaluation.cost_to_fill(ranked.iter().fold(0, |all, homes| all | homes)).max(1e-9);
        let reductions = reductions.into_iter().map(|(decision, cost)| {
            (Decision { reason: Reason::RoomForBetter, ..decision }, cost.max(least))
        });
        Contender {
            bytes: input.bytes as f64,
            present: input.target.clone(),
            options: gains.chain(reductions).collect(),
        }
    }

    /// The same homes, without the shares that rounds have spilt from them onto crowded nodes.
    fn without_spill(
        &self,
        input: GroupInput,
        crowded: &BTreeSet<NodeId>,
    ) -> Option<(Decision, f64)> {
        let withdraw = |copy: &Split| {
            let stays = |node: &NodeId| {
                !crowded.contains(node)
                    || self.topology.site(*node) == self.topology.site(copy.home)
            };
            let kept = copy
                .shares
                .iter()
                .filter(|(node, _)| stays(node))
                .map(|(&node, &share)| (node, share));
            if copy.shares.keys().all(stays) {
                copy.clone()
            } else {
                Split::weighted(copy.home, kept)
            }
        };
        let target = Target { copies: input.target.copies.iter().map(withdraw).collect() };
        let per_day = |target: &Target| self.parts(GroupInput { target, ..input }).total();
        let saving_dollars_per_day = per_day(input.target) - per_day(&target);
        let cost =
            -saving_dollars_per_day * self.tuning.horizon.as_secs_f64() / cost::SECONDS_PER_DAY;
        (target != *input.target).then_some((
            Decision { target, reason: Reason::RoomForBetter, saving_dollars_per_day },
            cost,
        ))
    }
}

/// The new target of each contender, if it gets one. Optional copies are first shed from nodes that
/// need their room for writes. With `time_limit`, the rest of the room then goes to whoever saves
/// most with it. No node ends up with more than it had, unless that fits.
pub fn contest(
    topology: &Topology,
    contenders: &[Contender],
    time_limit: Option<Duration>,
) -> Vec<Option<Decision>> {
    let nodes: Vec<NodeId> = topology.members.keys().copied().collect();
    let shed = shed(topology, contenders);
    let placement = |contender: &Contender, option: Option<usize>| {
        let (target, cost) = option.map_or((&contender.present, 0.0), |index| {
            (&contender.options[index].0.target, contender.options[index].1)
        });
        Placement {
            cost,
            sizes: nodes.iter().map(|&node| contender.bytes * target.share(node)).collect(),
        }
    };
    let shortlist = |(contender, &first): (&Contender, &Option<usize>)| {
        let all = std::iter::once(None).chain((0..contender.options.len()).map(Some));
        std::iter::once(first).chain(all.filter(|&option| option != first)).collect::<Vec<_>>()
    };
    let shortlists: Vec<Vec<Option<usize>>> = contenders.iter().zip(&shed).map(shortlist).collect();

    let picks = time_limit.map(|time_limit| {
        let files = contenders.iter().zip(&shortlists).map(|(contender, list)| {
            list.iter().map(|&option| placement(contender, option)).collect()
        });
        let theirs = |node: NodeId| {
            contenders
                .iter()
                .map(|contender| contender.bytes * contender.present.share(node))
                .sum::<f64>()
        };
        let capacity: Vec<f64> =
            nodes.iter().map(|&node| theirs(node) + topology.room(node).spare()).collect();
        assignment::pick(&files.collect::<Vec<_>>(), &capacity, time_limit)
    });
    let outcome = |index: usize| {
        let option = shortlists[index][picks.as_ref().map_or(0, |picks| picks[index])]?;
        let decision = contenders[index].options[option].0.clone();
        Some(if shed[index] == Some(option) {
            Decision { reason: Reason::RoomForWrites, ..decision }
        } else {
            decision
        })
    };
    (0..contenders.len()).map(outcome).collect()
}

/// Drops copies from overdrawn nodes, those that cost least per byte first, until the nodes have their room.
/// This greedy rule is ours.
fn shed(topology: &Topology, contenders: &[Contender]) -> Vec<Option<usize>> {
    let mut topology = topology.clone();
    let mut picks = vec![None; contenders.len()];
    loop {
        let mut cheapest: Option<(f64, usize, usize)> = None;
        for (index, contender) in
            contenders.iter().enumerate().filter(|&(index, _)| picks[index].is_none())
        {
            for (option, (Decision { target, .. }, cost)) in contender.options.iter().enumerate() {
                let freed = |node: NodeId| {
                    contender.bytes * (contender.present.share(node) - target.share(node))
                };
                let relief: f64 = contender
                    .present
                    .holders()
                    .map(|node| freed(node).min(-topology.room(node).spare()).max(0.0))
                    .sum();
                let is_shedding = target.copies.len() < contender.present.copies.len()
                    && target.holders().all(|node| freed(node) >= 0.0);
                if is_shedding
                    && relief > 0.0
                    && cheapest.is_none_or(|(best, ..)| cost / relief < best)
                {
                    cheapest = Some((cost / relief, index, option));
                }
            }
        }
        let Some((_, index, option)) = cheapest else { return picks };
        let contender = &contenders[index];
        topology.reassign(
            contender.bytes as u64,
            &contender.present,
            &contender.options[option].0.target,
        );
        picks[index] = Some(option);
    }
}
