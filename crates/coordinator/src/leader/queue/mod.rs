//! The placement work that is not finished. It does no I/O and reads no clock.

mod contention;
mod reviews;

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    time::{Duration, Instant},
};

use isobar_placement::{Deferral, MoveQueue, Shortage};
use isobar_types::{GroupName, NodeId};

pub(super) use self::reviews::ReviewDepth;
use self::{contention::RoomContention, reviews::ReviewQueue};

/// Holds the groups to review, the moves to make, and what earlier reviews left open.
///
/// It is all under one lock, so that a status never misses work that is passing from one to another.
#[derive(Default)]
pub(crate) struct PlacementQueue {
    pub(crate) reviews: ReviewQueue,
    pub(crate) moves: MoveQueue,
    pub(super) contention: RoomContention,
    /// The changes of target that the planner wants and has not made yet.
    deferrals: HashMap<GroupName, Deferral>,
    /// The groups that are short of copies or on the move.
    off_target: HashMap<GroupName, Shortage>,
    /// The groups with chunks that have no room to go where they should.
    short_of_room: HashSet<GroupName>,
    last_retry: Option<Instant>,
}

impl PlacementQueue {
    /// Returns the groups to review now, having given up on the moves to `absent` nodes.
    ///
    /// Nothing announces that room has come free, so groups that lack it come up every `retry_period`.
    pub(super) fn take_due(
        &mut self,
        absent: &[NodeId],
        retry_period: Duration,
        now: Instant,
    ) -> Vec<(GroupName, ReviewDepth)> {
        absent.iter().for_each(|&node| self.moves.abandon(node));
        self.moves.take_finished().into_iter().for_each(|group| self.reviews.review_chunks(group));
        self.reviews.resume_held_back(|urgency| self.moves.capacity_left(urgency));
        if self.last_retry.is_none_or(|last| now - last >= retry_period) {
            self.last_retry = Some(now);
            self.short_of_room.iter().for_each(|group| self.reviews.review_chunks(group.clone()));
        }
        self.reviews.take_due(awaiting_recheck(&self.deferrals).cloned())
    }

    pub(super) fn deferral(&self, group: &GroupName) -> Option<Deferral> {
        self.deferrals.get(group).cloned()
    }

    /// Records why a group's change of target waits, or with `None` that none does.
    pub(super) fn set_deferral(&mut self, group: &GroupName, deferral: Option<Deferral>) {
        match &deferral {
            Some(Deferral::Room(nodes)) => self.contention.challenge(group, nodes.clone()),
            _ => self.contention.withdraw(group),
        }
        match deferral {
            Some(deferral) => self.deferrals.insert(group.clone(), deferral),
            None => self.deferrals.remove(group),
        };
    }

    /// Records a group as unsettled, or with `None` as settled, and returns what it was.
    pub(super) fn set_off_target(
        &mut self,
        group: &GroupName,
        shortage: Option<Shortage>,
    ) -> Option<Shortage> {
        match shortage {
            Some(shortage) => self.off_target.insert(group.clone(), shortage),
            None => self.off_target.remove(group),
        }
    }

    pub(super) fn set_short_of_room(&mut self, group: &GroupName, is_short: bool) {
        if is_short {
            self.short_of_room.insert(group.clone());
        } else {
            self.short_of_room.remove(group);
        }
    }

    /// Forgets a group that no longer exists.
    pub(super) fn forget(&mut self, group: &GroupName) {
        self.deferrals.remove(group);
        self.off_target.remove(group);
        self.short_of_room.remove(group);
        self.contention.forget(group);
    }

    pub(crate) fn chunks_below_minimum(&self) -> u64 {
        self.off_target.values().map(|shortage| shortage.below_minimum).sum()
    }

    /// Returns the groups that have chunks with no live copy.
    pub(crate) fn unreadable_groups(&self) -> BTreeSet<&GroupName> {
        let unreadable = self.off_target.iter().filter(|(_, shortage)| shortage.unreadable > 0);
        unreadable.map(|(group, _)| group).collect()
    }

    pub(crate) fn groups_short_of_room(&self) -> usize {
        self.short_of_room.len()
            + self
                .contention
                .challengers()
                .filter(|group| !self.short_of_room.contains(group))
                .count()
    }

    /// Whether nothing will move unless something changes.
    pub(crate) fn is_idle(&self) -> bool {
        self.moves.pending() == 0
            && self.reviews.is_idle()
            && awaiting_recheck(&self.deferrals).next().is_none()
            && self.off_target.is_empty()
            && self.contention.have_all_competed()
    }
}

/// Returns the groups whose better target must still prove that it lasts, as the setting `patience` asks.
fn awaiting_recheck(deferrals: &HashMap<GroupName, Deferral>) -> impl Iterator<Item = &GroupName> {
    let waiting = deferrals.iter().filter(|(_, why)| matches!(why, Deferral::Patience { .. }));
    waiting.map(|(group, _)| group)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RETRY: Duration = Duration::from_secs(10);

    #[test]
    fn a_group_with_a_better_target_comes_up_every_time_until_it_is_forgotten() {
        let (mut queue, group, now) =
            (PlacementQueue::default(), "b/".parse().unwrap(), Instant::now());
        queue.set_deferral(&group, Some(Deferral::Patience { homes: Vec::new(), since: now }));
        for _ in 0..2 {
            assert_eq!(queue.take_due(&[], RETRY, now), [(group.clone(), ReviewDepth::Target)]);
            assert!(!queue.is_idle());
        }
        queue.forget(&group);
        assert!(queue.take_due(&[], RETRY, now).is_empty() && queue.is_idle());
    }

    #[test]
    fn a_group_that_is_short_of_room_counts_once_and_is_retried_each_period() {
        let (mut queue, group, start) =
            (PlacementQueue::default(), "b/".parse().unwrap(), Instant::now());
        queue.set_short_of_room(&group, true);
        queue.set_deferral(&group, Some(Deferral::Room(vec![NodeId(1)])));
        assert_eq!(queue.groups_short_of_room(), 1);
        let due = [0, 9, 10]
            .map(|second| queue.take_due(&[], RETRY, start + Duration::from_secs(second)).len());
        assert_eq!(due, [1, 0, 1]);
    }
}
