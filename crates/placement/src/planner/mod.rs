//! How many copies a group should have and where: Ros Perán's decision process, on measured demand.

mod contest;
mod costs;
mod explain;
mod places;
mod reason;
mod shortcut;
mod study;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use isobar_types::{GroupName, NodeId, Target, Terms, Tuning};

pub use self::{
    contest::{Contender, contest},
    explain::{Alternative, Explanation, Limit, Parts},
    reason::Reason,
};
use self::{places::Places, study::Study};
use crate::{Demand, Room, Topology};

/// A planner for the groups of one bucket.
pub struct Planner<'a> {
    topology: &'a Topology,
    tuning: &'a Tuning,
    terms: &'a Terms,
    places: Places<'a>,
}

/// One group, as it stands.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub name: &'a GroupName,
    pub bytes: u64,
    pub target: &'a Target,
    pub demand: &'a BTreeMap<NodeId, Demand>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub target: Target,
    pub reason: Reason,
    /// In running cost. Negative where a rule or the risk of loss demands a dearer placement.
    pub saving_dollars_per_day: f64,
}

impl<'a> Planner<'a> {
    pub fn new(topology: &'a Topology, tuning: &'a Tuning, terms: &'a Terms) -> Self {
        Self { topology, tuning, terms, places: Places::new(topology, terms) }
    }

    /// A new group starts at the pinned sites, then the writer's, then the nearest others.
    pub fn first_target(&self, group: &GroupName, writer: NodeId) -> Target {
        let mut homes = self.places.by_nearness(&[writer], group);
        self.places.put_needed_first(&mut homes, &[]);
        homes.truncate(self.terms.minimum.max(self.places.count_pinned(homes.iter().copied())));
        self.places.target(
            homes.into_iter().map(|place| (place, None)).collect(),
            0,
            &BTreeMap::new(),
        )
    }

    /// A better target than the present one, if there is one. One that is not urgent may need more
    /// room than is spare, and must then win it in a [`contest`].
    pub fn review(&self, subject: Subject) -> Option<Decision> {
        if self.is_at_rest(subject) {
            return self.relief(subject);
        }
        let study = Study::new(self, subject);
        if study.is_settled() { self.relief(subject) } else { self.solve(subject, &study) }
    }

    fn solve(&self, subject: Subject, study: &Study) -> Option<Decision> {
        let ranked = study.ranked();
        let best = study.decision(*ranked.first()?);
        if study.duty().is_none() {
            return self.relief(subject).or(best);
        }
        // What must be done now is done in the room that there is, and with no copy that need not be.
        let fits = |decision: &Decision| {
            self.topology
                .short_of_room(subject.bytes, subject.target, &decision.target, Room::unassigned)
                .is_empty()
        };
        let mut lean = ranked
            .iter()
            .filter(|&&homes| study.is_lean(homes))
            .filter_map(|&homes| study.decision(homes))
            .peekable();
        let first = lean.peek().cloned();
        lean.find(fits).or(first).or(best)
    }

    /// Shifts share from nodes that have been assigned more than they can hold to others in their site.
    fn relief(&self, subject: Subject) -> Option<Decision> {
        if subject.target.holders().all(|node| self.topology.room(node).unassigned() >= 0.0) {
            return None;
        }
        let copies = subject
            .target
            .copies
            .iter()
            .map(|copy| self.places.relieved(copy, subject.target, subject.bytes));
        let target = Target { copies: copies.collect() };
        (target != *subject.target).then_some(Decision {
            target,
            reason: Reason::NodeFull,
            saving_dollars_per_day: 0.0,
        })
    }
}

/// The positions of the bits in a set.
fn members(set: u32) -> impl Iterator<Item = usize> + Clone {
    (0..(u32::BITS - set.leading_zeros()) as usize).filter(move |index| set & 1 << index != 0)
}
