//! How many copies a group should have and where: Ros Perán's decision process, on measured demand.

mod costs;
mod places;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, fmt};

use isobar_model::copies::Fleet;
use isobar_types::{GroupName, NodeId, Split, Target, Tuning};

use self::{costs::Costs, places::Places};
use crate::{Demand, Topology, cost};

/// The horizon is planned in this many steps.
const STEPS: usize = 12;

/// The process is solved over the present homes and enough of the best others to make this many.
const CANDIDATES: usize = 6;

pub struct Planner<'a> {
    topology: &'a Topology,
    tuning: &'a Tuning,
    places: Places<'a>,
    minimum: usize,
    maximum: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub target: Target,
    pub reason: Reason,
    /// In running cost. Negative where a rule or the risk of loss demands a dearer placement.
    pub saving_dollars_per_day: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    NodeLost,
    Rules,
    Reads,
    Risk,
    Writes,
    Idle,
    DemandMoved,
}

impl Reason {
    /// Whether to act at once, without waiting to see if the reason lasts.
    pub fn is_urgent(self) -> bool {
        matches!(self, Self::NodeLost | Self::Rules)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NodeLost => "a holder was lost",
            Self::Rules => "the bucket's rules require it",
            Self::Reads => "reads repay another copy",
            Self::Risk => "the risk of loss repays another copy",
            Self::Writes => "writes cost more than the copy saves",
            Self::Idle => "reads no longer repay the copy's storage",
            Self::DemandMoved => "demand has moved",
        })
    }
}

impl<'a> Planner<'a> {
    /// A planner for the groups that must have from `minimum` to `maximum` copies.
    pub fn new(topology: &'a Topology, tuning: &'a Tuning, minimum: usize, maximum: usize) -> Self {
        Self { topology, tuning, places: Places::new(topology, minimum), minimum, maximum }
    }

    /// A new group starts at the writer's site and the nearest others.
    pub fn first_target(&self, group: &GroupName, writer: NodeId) -> Target {
        let mut homes = self.places.by_nearness(&[writer], group);
        self.places.put_new_sites_first(&mut homes, &[]);
        homes.truncate(self.minimum);
        self.places.target(homes.into_iter().map(|place| (place, None)).collect())
    }

    /// A better target than `present`, if there is one.
    pub fn review(
        &self,
        group: &GroupName,
        bytes: u64,
        present: &Target,
        demand: &BTreeMap<NodeId, Demand>,
    ) -> Option<Decision> {
        let held = self.places.held_by(present);
        let held_places: Vec<usize> = held.iter().map(|&(place, _)| place).collect();
        let candidates = self.candidates(group, &held_places, demand);
        let costs = Costs::new(self.topology, &self.places, &candidates, &held, bytes, demand);
        let holders = (1u32 << held.len()) - 1;
        let allowed = |holders: u32, down: u32| self.is_allowed(&candidates, holders, down);

        let step_seconds = self.tuning.horizon.as_secs_f64() / STEPS as f64;
        let chance = |mean: std::time::Duration| {
            vec![-(-step_seconds / mean.as_secs_f64()).exp_m1(); candidates.len()]
        };
        let choices = Fleet {
            running_cost: &|holders, down| step_seconds * costs.cautious(holders, down),
            allowed: &allowed,
            copy_cost: &costs.copying,
            failure: &chance(self.tuning.time_between_failures),
            recovery: &chance(self.tuning.time_to_recover),
            loss_cost: cost::restoring(bytes as f64, &self.topology.prices),
            steps: STEPS,
        }
        .choices(holders, 0);
        let best = choices.first()?;
        let staying = choices
            .iter()
            .find(|choice| choice.holders == holders && choice.cost <= best.cost * (1.0 + 1e-12));
        let chosen = staying.unwrap_or(best).holders;

        let target = self.places.target(self.homes(&candidates, &held, chosen));
        if target == *present {
            return None;
        }
        let saving = costs.measured(holders) - costs.measured(chosen);
        let reason = if present
            .copies
            .iter()
            .any(|copy| copy.shares.keys().any(|&node| !self.topology.is_up(node)))
        {
            Reason::NodeLost
        } else if !allowed(holders, 0) || chosen == holders {
            Reason::Rules
        } else {
            match chosen.count_ones().cmp(&holders.count_ones()) {
                std::cmp::Ordering::Greater if saving > 0.0 => Reason::Reads,
                std::cmp::Ordering::Greater => Reason::Risk,
                std::cmp::Ordering::Less if costs.is_written_to(holders & !chosen) => {
                    Reason::Writes
                }
                std::cmp::Ordering::Less => Reason::Idle,
                std::cmp::Ordering::Equal => Reason::DemandMoved,
            }
        };
        Some(Decision {
            target,
            reason,
            saving_dollars_per_day: if holders == 0 { 0.0 } else { saving * 86_400.0 },
        })
    }

    /// The present homes first, then the busiest of the rest, then the nearest.
    fn candidates(
        &self,
        group: &GroupName,
        held: &[usize],
        demand: &BTreeMap<NodeId, Demand>,
    ) -> Vec<usize> {
        let anchors: Vec<NodeId> = held.iter().map(|&place| self.places.anchor(place)).collect();
        let mut others = self.places.by_nearness(&anchors, group);
        others.retain(|place| !held.contains(place));
        let busyness = |&place: &usize| -> f64 {
            let demands = self.places.nodes(place).iter().filter_map(|node| demand.get(node));
            demands
                .map(|demand| costs::expected_reads(demand).accesses + demand.writes.accesses)
                .sum()
        };
        others.sort_by(|a, b| busyness(b).total_cmp(&busyness(a)));
        self.places.put_new_sites_first(&mut others, held);
        let count = CANDIDATES.max(held.len() + 1).max(self.minimum);
        held.iter().copied().chain(others).take(count).collect()
    }

    /// Enough copies, in as many sites as that number allows. While places are down, all that work will do.
    fn is_allowed(&self, candidates: &[usize], holders: u32, down: u32) -> bool {
        let sites = |set: u32| self.places.count_sites(members(set).map(|index| candidates[index]));
        let working = ((1u32 << candidates.len()) - 1) & !down;
        (self.minimum.min(working.count_ones() as usize)..=self.maximum)
            .contains(&(holders.count_ones() as usize))
            && sites(holders) >= sites(working).min(self.minimum)
    }

    /// Pairs each chosen place with the present copy that it can keep, if any, so that no bytes
    /// move which need not.
    fn homes<'t>(
        &self,
        candidates: &[usize],
        held: &[(usize, &'t Split)],
        chosen: u32,
    ) -> Vec<(usize, Option<&'t Split>)> {
        let mut dropped: Vec<&Split> = (0..held.len())
            .filter(|index| chosen & 1 << index == 0)
            .map(|index| held[index].1)
            .collect();
        let mut inherit = |place: usize| {
            let index = dropped.iter().position(|split| self.places.share(split, place) > 0.0)?;
            Some(dropped.remove(index))
        };
        members(chosen)
            .map(|index| {
                (
                    candidates[index],
                    held.get(index).map(|&(_, split)| split).or_else(|| inherit(candidates[index])),
                )
            })
            .collect()
    }
}

/// The positions of the bits in a set.
fn members(set: u32) -> impl Iterator<Item = usize> + Clone {
    (0..(u32::BITS - set.leading_zeros()) as usize).filter(move |index| set & 1 << index != 0)
}
