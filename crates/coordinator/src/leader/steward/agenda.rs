//! Which groups the steward should look at next, and what it remembers of them in between.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    time::{Duration, Instant},
};

use isobar_placement::{Shortage, Urgency};
use isobar_types::{GroupName, NodeId};

use super::room::Claims;

/// Past this, noting single groups gives way to going through them all.
const MAX_DUE: usize = 100_000;

/// Keeps routine tours to a quarter of a percent of a core, however large the catalog.
const REST_PER_WORK: u32 = 400;

#[derive(Default)]
pub(crate) struct Agenda {
    due: BTreeMap<GroupName, Look>,
    /// A pass through every group that is under way, and how far it has come.
    tour: Option<Option<GroupName>>,
    tour_wanted: bool,
    last_tour: Option<Instant>,
    /// The time that the present or last tour has taken.
    tour_work: Duration,
    /// Homes that the planner prefers, and since when it has.
    inclinations: HashMap<GroupName, (Vec<NodeId>, Instant)>,
    /// Groups that are short of copies or on the move.
    unsettled: HashMap<GroupName, Shortage>,
    /// Groups whose orders found the queue full, with how many they were. Surveying them all at
    /// every tick would make a large repair quadratic.
    held_back: BTreeMap<(Urgency, GroupName), usize>,
    /// Groups with chunks that have no room to go where they should, and when they were last tried.
    cramped: HashSet<GroupName>,
    last_retry: Option<Instant>,
    pub(super) claims: Claims,
    /// Groups that have been taken off the agenda and are not finished with.
    pub(super) in_hand: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Look {
    /// Is the target still the best?
    Target,
    /// And are the chunks there? This reads the record of every one.
    Chunks,
}

impl Agenda {
    pub(crate) fn reconsider(&mut self, group: GroupName) {
        self.note(group, Look::Target);
    }

    pub(crate) fn survey(&mut self, group: GroupName) {
        self.note(group, Look::Chunks);
    }

    pub(crate) fn review_all(&mut self) {
        self.tour_wanted = true;
    }

    pub(crate) fn short_chunks(&self) -> u64 {
        self.unsettled.values().map(|shortage| shortage.below_minimum).sum()
    }

    /// Up to `limit` of the groups that have chunks with no live copy, in order, and how many there are.
    pub(crate) fn unreadable_groups(&self, limit: usize) -> (Vec<String>, usize) {
        let unreadable = self.unsettled.iter().filter(|(_, shortage)| shortage.unreadable > 0);
        let groups: BTreeSet<&GroupName> = unreadable.map(|(group, _)| group).collect();
        (groups.iter().take(limit).map(|group| group.as_str().into()).collect(), groups.len())
    }

    pub(crate) fn groups_short_of_room(&self) -> usize {
        self.cramped.len()
            + self.claims.challengers().filter(|group| !self.cramped.contains(group)).count()
    }

    pub(crate) fn is_clear(&self) -> bool {
        let touring = self.tour.is_some() || self.tour_wanted;
        let surveying = self.in_hand > 0 || self.due.values().any(|&look| look == Look::Chunks);
        !touring
            && !surveying
            && self.inclinations.is_empty()
            && self.unsettled.is_empty()
            && self.claims.are_heard()
    }

    pub(super) fn hold_back(&mut self, group: GroupName, urgency: Urgency, orders: usize) {
        self.held_back.insert((urgency, group), orders);
    }

    /// Brings up as many of the groups that were held back as the queue has room for.
    pub(super) fn let_through(&mut self, room: impl Fn(Urgency) -> usize) {
        let mut expected = 0;
        while let Some(next) =
            self.held_back.first_entry().filter(|next| expected < room(next.key().0))
        {
            let ((_, group), orders) = next.remove_entry();
            expected += orders;
            self.survey(group);
        }
    }

    /// Nothing announces that room has come free, so groups that lack it come up every `retry_period`.
    pub(super) fn take_due(
        &mut self,
        retry_period: Duration,
        now: Instant,
    ) -> Vec<(GroupName, Look)> {
        if self.last_retry.is_none_or(|last| now - last >= retry_period) {
            self.last_retry = Some(now);
            self.cramped.clone().into_iter().for_each(|group| self.survey(group));
        }
        let mut due = std::mem::take(&mut self.due);
        for group in self.inclinations.keys() {
            due.entry(group.clone()).or_insert(Look::Target);
        }
        self.in_hand = due.values().filter(|&&look| look == Look::Chunks).count();
        due.into_iter().collect()
    }

    /// The group after which the tour goes on, if there is one to make. One starts unasked after
    /// `period`, or later if that would take more than a sliver of the time.
    pub(super) fn tour(&mut self, period: Duration, now: Instant) -> Option<Option<GroupName>> {
        let period = period.max(REST_PER_WORK * self.tour_work);
        if self.tour.is_none()
            && (self.tour_wanted || self.last_tour.is_none_or(|last| now - last > period))
        {
            (self.tour, self.tour_wanted, self.tour_work) = (Some(None), false, Duration::ZERO);
        }
        self.tour.clone()
    }

    /// `None` ends the tour.
    pub(super) fn tour_reached(&mut self, group: Option<GroupName>, took: Duration, now: Instant) {
        self.tour_work += took;
        (self.tour, self.last_tour) = (group.map(Some), Some(now));
    }

    /// For how long the planner has preferred these homes without a break.
    pub(super) fn incline(
        &mut self,
        group: &GroupName,
        homes: Vec<NodeId>,
        now: Instant,
    ) -> Duration {
        let since = self
            .inclinations
            .get(group)
            .filter(|(earlier, _)| *earlier == homes)
            .map_or(now, |&(_, since)| since);
        self.inclinations.insert(group.clone(), (homes, since));
        now - since
    }

    pub(super) fn disincline(&mut self, group: &GroupName) {
        self.inclinations.remove(group);
    }

    /// Records a group as settled (`None`) or not, and returns what it was.
    pub(super) fn set_unsettled(
        &mut self,
        group: &GroupName,
        shortage: Option<Shortage>,
    ) -> Option<Shortage> {
        match shortage {
            Some(shortage) => self.unsettled.insert(group.clone(), shortage),
            None => self.unsettled.remove(group),
        }
    }

    pub(super) fn set_cramped(&mut self, group: &GroupName, is_cramped: bool) {
        if is_cramped {
            self.cramped.insert(group.clone());
        } else {
            self.cramped.remove(group);
        }
    }

    pub(super) fn forget(&mut self, group: &GroupName) {
        self.disincline(group);
        self.unsettled.remove(group);
        self.cramped.remove(group);
        self.claims.forget(group);
    }

    fn note(&mut self, group: GroupName, look: Look) {
        if self.due.len() >= MAX_DUE {
            return self.review_all();
        }
        let noted = self.due.entry(group).or_insert(look);
        *noted = look.max(*noted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_that_were_held_back_come_up_only_as_room_does_and_repairs_first() {
        let mut agenda = Agenda::default();
        for (group, urgency) in
            [("b/a/", Urgency::Optional), ("b/b/", Urgency::Repair), ("b/c/", Urgency::Repair)]
        {
            agenda.hold_back(group.parse().unwrap(), urgency, 10);
        }
        let due = [0, 10, 11].map(|room| {
            agenda.let_through(|_| room);
            let due = agenda.take_due(Duration::MAX, Instant::now());
            String::from_iter(due.iter().map(|(group, _)| group.as_str()))
        });
        assert_eq!(due, ["", "b/b/", "b/a/b/c/"]);
    }
}
