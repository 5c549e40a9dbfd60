//! Which groups to review next: those that something has happened to, and now and then all of them.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use isobar_placement::Urgency;
use isobar_types::GroupName;

/// Past this, queueing single groups gives way to a scan of them all.
const MAX_DUE: usize = 100_000;

/// This keeps routine scans to a quarter of a percent of a core, however large the catalog.
const REST_PER_WORK: u32 = 400;

/// Tracks the groups that are due for review, and the progress of the scan through all groups.
#[derive(Default)]
pub(crate) struct ReviewQueue {
    due: BTreeMap<GroupName, ReviewDepth>,
    /// How many reviews of chunks have been taken from the queue and are not finished.
    in_progress: usize,
    /// The groups whose moves found their queue full, with how many those were. Reviewing them all at
    /// every tick would make a large repair quadratic.
    held_back: BTreeMap<(Urgency, GroupName), usize>,
    scan: Option<ScanCursor>,
    is_scan_requested: bool,
    last_scan: Option<Instant>,
    /// The time that the present or last scan has taken.
    scan_work: Duration,
}

/// Says how much of a group a review covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReviewDepth {
    /// It asks whether the target is still the best.
    Target,
    /// It also asks whether the chunks are there, which reads the record of every one.
    Chunks,
}

/// Says how far a scan has come.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ScanCursor {
    pub(crate) after: Option<GroupName>,
}

impl ReviewQueue {
    pub(crate) fn review_target(&mut self, group: GroupName) {
        self.push(group, ReviewDepth::Target);
    }

    pub(crate) fn review_chunks(&mut self, group: GroupName) {
        self.push(group, ReviewDepth::Chunks);
    }

    /// Asks for a scan of all groups, after the one that is under way if there is one.
    pub(crate) fn request_scan(&mut self) {
        self.is_scan_requested = true;
    }

    /// Puts off a group until the move queue can take its `moves`.
    pub(crate) fn hold_back(&mut self, group: GroupName, urgency: Urgency, moves: usize) {
        self.held_back.insert((urgency, group), moves);
    }

    /// Queues as many of the groups that were held back as the move queue has capacity for.
    pub(super) fn resume_held_back(&mut self, capacity: impl Fn(Urgency) -> usize) {
        let mut expected = 0;
        while let Some(next) =
            self.held_back.first_entry().filter(|next| expected < capacity(next.key().0))
        {
            let ((_, group), moves) = next.remove_entry();
            expected += moves;
            self.review_chunks(group);
        }
    }

    /// Empties the queue, adding a review of each of `targets`. They are in progress until [`Self::finish`].
    pub(super) fn take_due(
        &mut self,
        targets: impl IntoIterator<Item = GroupName>,
    ) -> Vec<(GroupName, ReviewDepth)> {
        let mut due = std::mem::take(&mut self.due);
        for group in targets {
            due.entry(group).or_insert(ReviewDepth::Target);
        }
        self.in_progress = due.values().filter(|&&depth| depth == ReviewDepth::Chunks).count();
        due.into_iter().collect()
    }

    pub(crate) fn finish(&mut self) {
        self.in_progress = 0;
    }

    /// Returns where the scan goes on, if there is one to make.
    ///
    /// One starts unasked after `period`, or later if scans would take more than a sliver of the time.
    pub(crate) fn poll_scan(&mut self, period: Duration, now: Instant) -> Option<ScanCursor> {
        let period = period.max(REST_PER_WORK * self.scan_work);
        if self.scan.is_none()
            && (self.is_scan_requested || self.last_scan.is_none_or(|last| now - last > period))
        {
            (self.scan, self.is_scan_requested, self.scan_work) =
                (Some(ScanCursor::default()), false, Duration::ZERO);
        }
        self.scan.clone()
    }

    /// Records the last group that the scan has reviewed, or with `None` ends the scan.
    pub(crate) fn advance_scan(&mut self, last: Option<GroupName>, took: Duration, now: Instant) {
        self.scan_work += took;
        self.scan = last.map(|last| ScanCursor { after: Some(last) });
        self.last_scan = Some(now);
    }

    /// Whether no scan and no review of chunks is due or under way.
    pub(super) fn is_idle(&self) -> bool {
        self.scan.is_none()
            && !self.is_scan_requested
            && self.in_progress == 0
            && self.due.values().all(|&depth| depth == ReviewDepth::Target)
    }

    fn push(&mut self, group: GroupName, depth: ReviewDepth) {
        if self.due.len() >= MAX_DUE {
            return self.request_scan();
        }
        let queued = self.due.entry(group).or_insert(depth);
        *queued = depth.max(*queued);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_that_were_held_back_come_up_only_as_capacity_does_and_repairs_first() {
        let mut queue = ReviewQueue::default();
        for (group, urgency) in
            [("b/a/", Urgency::Optional), ("b/b/", Urgency::Repair), ("b/c/", Urgency::Repair)]
        {
            queue.hold_back(group.parse().unwrap(), urgency, 10);
        }
        let due = [0, 10, 11].map(|capacity| {
            queue.resume_held_back(|_| capacity);
            String::from_iter(queue.take_due([]).iter().map(|(group, _)| group.as_str()))
        });
        assert_eq!(due, ["", "b/b/", "b/a/b/c/"]);
    }

    #[test]
    fn the_deeper_review_wins_and_the_queue_is_busy_until_it_is_finished() {
        let (mut queue, group) = (ReviewQueue::default(), "b/".parse::<GroupName>().unwrap());
        queue.review_chunks(group.clone());
        queue.review_target(group.clone());
        assert_eq!(queue.take_due([group.clone()]), [(group, ReviewDepth::Chunks)]);
        assert!(!queue.is_idle());
        queue.finish();
        assert!(queue.is_idle());
    }

    #[test]
    fn a_slow_scan_puts_off_the_next_unless_one_is_requested() {
        let (mut queue, start, second) =
            (ReviewQueue::default(), Instant::now(), Duration::from_secs(1));
        assert_eq!(queue.poll_scan(second, start), Some(ScanCursor::default()));
        queue.advance_scan(None, second, start);
        assert_eq!(queue.poll_scan(second, start + REST_PER_WORK * second), None);
        queue.request_scan();
        assert_eq!(
            queue.poll_scan(second, start + REST_PER_WORK * second),
            Some(ScanCursor::default())
        );
    }
}
