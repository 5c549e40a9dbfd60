//! The decision process for one group. Sets of homes are bit masks over its candidate places.

use std::cmp::Ordering;

use isobar_model::copies::{Choice, Fleet, members};
use isobar_types::{NodeId, Split, Target, limits::MAX_COPIES};

use super::{Decision, GroupInput, Planner, Reason, costs::Costs};
use crate::{Cell, cost};

/// The horizon is planned in this many steps.
const STEPS: usize = 12;

/// The process is solved over the present homes and enough of the best others to make this many.
const CANDIDATES: usize = 6;

/// Compares the sets of homes that one group could have.
pub(super) struct Evaluation<'a> {
    planner: &'a Planner<'a>,
    input: GroupInput<'a>,
    held: Vec<(usize, &'a Split)>,
    /// The places held come first.
    candidates: Vec<usize>,
    costs: Costs,
    pub(super) present: u32,
}

impl<'a> Evaluation<'a> {
    pub(super) fn new(planner: &'a Planner<'a>, input: GroupInput<'a>) -> Self {
        let held = planner.places.held_by(input.target);
        let candidates =
            candidates(planner, input, &held.iter().map(|&(place, _)| place).collect::<Vec<_>>());
        let costs = Costs::new(planner, input, &candidates, held.len());
        Self { planner, input, present: (1 << held.len()) - 1, held, candidates, costs }
    }

    /// Every allowed set of homes, best first. The present one wins a tie.
    ///
    /// The order is by the cost to go of equation 3.7, over a few candidate places instead of all
    /// nodes.
    pub(super) fn ranked(&self) -> Vec<u32> {
        let step_seconds = self.horizon_seconds() / STEPS as f64;
        let chances = self
            .candidates
            .iter()
            .map(|&place| self.planner.places.hazard(place).chances(step_seconds));
        let (failure, recovery): (Vec<_>, Vec<_>) = chances.unzip();
        let fleet = Fleet {
            running_cost: &|homes, down| step_seconds * self.costs.cautious(homes, down),
            allowed: &|homes, down| self.is_allowed(homes, down),
            copy_cost: &self.costs.copying,
            failure: &failure,
            recovery: &recovery,
            loss_cost: cost::restore_cost(self.input.bytes as f64, &self.planner.topology.prices),
            steps: STEPS,
        };
        let mut choices = fleet.choices(self.present, 0);
        let reversals = self.reversals();
        choices.retain(|choice| {
            reversals.iter().all(|swap| swap & !(choice.holders ^ self.present) != 0)
        });
        let is_tie = |choice: &Choice| {
            choice.holders == self.present && choice.cost <= choices[0].cost * (1.0 + 1e-12)
        };
        if let Some(index) = choices.iter().position(is_tie) {
            choices[..=index].rotate_right(1);
        }
        choices.into_iter().map(|choice| choice.holders).collect()
    }

    /// Whether no change is called for and none could repay its fill, as `shortcut` proves it.
    pub(super) fn is_settled(&self) -> bool {
        if self.held.len() != self.planner.constraints.minimum || self.forced_reason().is_some() {
            return false;
        }
        let places = self.candidates.iter().copied();
        let failure_bound = self.planner.failure_bound(self.input, places, self.costs.bounds());
        let staying = self.costs.cautious(self.present, 0);
        let margin = |homes: u32| {
            let saving = (staying - self.costs.cautious(homes, 0)).max(0.0);
            self.cost_to_fill(homes) - saving * self.horizon_seconds()
        };
        (1..1 << self.candidates.len())
            .filter(|&homes| homes != self.present && self.is_allowed(homes, 0))
            .all(|homes| margin(homes) > failure_bound)
    }

    /// Why the target must change whatever that costs, if it must.
    pub(super) fn forced_reason(&self) -> Option<Reason> {
        let (topology, target) = (self.planner.topology, self.input.target);
        if target.holders().any(|node| !topology.is_up(node) && !topology.is_draining(node)) {
            Some(Reason::NodeLost)
        } else if target.holders().any(|node| topology.is_draining(node)) {
            Some(Reason::Drain)
        } else {
            (!self.is_allowed(self.present, 0) || self.target(self.present) != *target)
                .then_some(Reason::Rules)
        }
    }

    /// Whether `homes` adds or drops only the copies that the rules call for.
    pub(super) fn is_minimal_change(&self, homes: u32) -> bool {
        members(homes ^ self.present).all(|changed| !self.is_allowed(homes ^ 1 << changed, 0))
    }

    /// `None` if `homes` gives the present target.
    pub(super) fn decision(&self, homes: u32) -> Option<Decision> {
        let target = Some(self.target(homes)).filter(|target| target != self.input.target)?;
        let saving = if self.present == 0 {
            0.0
        } else {
            self.costs.measured(self.present) - self.costs.measured(homes)
        };
        let by_choice = || match homes.count_ones().cmp(&self.present.count_ones()) {
            _ if self.costs.late_readers(homes) < self.costs.late_readers(self.present) => {
                Reason::Wait
            }
            Ordering::Greater if saving > 0.0 => Reason::Reads,
            Ordering::Greater => Reason::Risk,
            Ordering::Less if self.costs.is_written_to(self.present & !homes) => Reason::Writes,
            Ordering::Less => Reason::Idle,
            Ordering::Equal => Reason::DemandMoved,
        };
        Some(Decision {
            target,
            reason: self.forced_reason().unwrap_or_else(by_choice),
            saving_dollars_per_day: saving * cost::SECONDS_PER_DAY,
        })
    }

    /// Each home keeps the present copy that it can, so that no bytes move which need not.
    pub(super) fn target(&self, homes: u32) -> Target {
        let places = &self.planner.places;
        let mut dropped: Vec<&Split> =
            members(self.present & !homes).map(|index| self.held[index].1).collect();
        let mut inherit = |place: usize| {
            let index = dropped.iter().position(|split| places.share(split, place) > 0.0)?;
            Some(dropped.remove(index))
        };
        let with_copy = |index: usize| {
            let place = self.candidates[index];
            (place, self.held.get(index).map(|&(_, split)| split).or_else(|| inherit(place)))
        };
        places.target(members(homes).map(with_copy).collect(), self.input.bytes, self.input.demand)
    }

    /// Dollars to take up `homes` now and keep them for the whole horizon.
    pub(super) fn cost_to_keep(&self, homes: u32) -> f64 {
        self.horizon_seconds() * self.costs.cautious(homes, 0) + self.cost_to_fill(homes)
    }

    pub(super) fn cost_to_fill(&self, homes: u32) -> f64 {
        members(homes & !self.present)
            .map(|index| self.costs.copying[index])
            .fold(0.0, |sum, cost| sum + cost)
    }

    pub(super) fn late_readers(&self) -> usize {
        self.costs.late_readers(self.present)
    }

    /// Pairs of a present home and the one that its copy has left, where rounds could take a copy
    /// back and do not. They see what the planner does not, and the two must not take turns.
    fn reversals(&self) -> Vec<u32> {
        let (Planner { topology, places, constraints, .. }, GroupInput { target, demand, .. }) =
            (self.planner, self.input);
        if self.held.iter().all(|(_, copy)| copy.former_home.is_none())
            || self.forced_reason().is_some()
        {
            return Vec::new();
        }
        let cells = topology.cells(target, constraints);
        let could_return = |cell: &&Cell| {
            let has_rounds = cell
                .members
                .iter()
                .any(|node| demand.get(node).is_some_and(|demand| demand.reads.accesses > 0.0));
            let is_open = |former| cell.members.contains(&former) && !cell.barred.contains(&former);
            has_rounds && cell.split.former_home.is_some_and(is_open)
        };
        let open_former_homes: Vec<_> =
            cells.iter().filter(could_return).map(|cell| cell.split.former_home).collect();
        let reversal = |(index, (_, copy)): (usize, &(usize, &Split))| {
            let former =
                copy.former_home.filter(|_| open_former_homes.contains(&copy.former_home))?;
            let back = (self.held.len()..self.candidates.len())
                .find(|&other| places.includes(self.candidates[other], former))?;
            Some(1 << index | 1 << back)
        };
        self.held.iter().enumerate().filter_map(reversal).collect()
    }

    fn horizon_seconds(&self) -> f64 {
        self.planner.tuning.horizon.as_secs_f64()
    }

    /// Enough copies, at every pinned site and in as many sites as that number allows. While places
    /// are down, all that work will do.
    ///
    /// These rules restrict the states, as in section III.5.
    fn is_allowed(&self, homes: u32, down: u32) -> bool {
        let (places, constraints) = (&self.planner.places, self.planner.constraints);
        let of = |set: u32| members(set).map(|index| self.candidates[index]);
        let working = ((1u32 << self.candidates.len()) - 1) & !down;
        (constraints.minimum.min(working.count_ones() as usize)..=constraints.maximum)
            .contains(&(homes.count_ones() as usize))
            && places.count_sites(of(homes))
                >= places.count_sites(of(working)).min(constraints.minimum)
            && places.count_pinned(of(homes)) == places.count_pinned(of(working))
    }
}

/// The present homes, then those that the rules need, then the busiest of the rest, then the nearest.
fn candidates(planner: &Planner, input: GroupInput, held: &[usize]) -> Vec<usize> {
    let places = &planner.places;
    let homes: Vec<NodeId> = input.target.copies.iter().map(|copy| copy.home).collect();
    let mut others = places.by_nearness(&homes, input.name);
    others.retain(|place| !held.contains(place));
    let busyness = |&place: &usize| -> f64 {
        let demands = input.demand.iter().filter(|(node, _)| places.includes(place, **node));
        demands
            .map(|(_, demand)| demand.expected_reads().accesses + demand.writes.accesses)
            .fold(0.0, |sum, rate| sum + rate)
    };
    others.sort_by(|a, b| busyness(b).total_cmp(&busyness(a)));
    places.put_needed_first(&mut others, held);
    let needed =
        (held.len() + planner.constraints.pinned.len().max(1)).max(planner.constraints.minimum);
    held.iter().copied().chain(others).take(needed.clamp(CANDIDATES, MAX_COPIES + 1)).collect()
}
