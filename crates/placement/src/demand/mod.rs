//! What each group is asked for at one node.
//!
//! The papers take rates of demand as known. These estimators are ours.

mod flow;
mod history;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeSet, HashMap},
    time::Instant,
};

use isobar_types::{GroupName, Tuning};

pub(crate) use self::flow::{ENOUGH_REQUESTS, pool};
use self::history::RateEstimator;
pub use self::{flow::Flow, history::Request};

/// Groups tracked by one node. As the table fills, idle ones are forgotten sooner.
const MAX_GROUPS: usize = 100_000;

/// Holds the rates at which one node's clients read and write one group.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Demand {
    /// Reads and writes are measured since their rates last changed.
    pub reads: Flow,
    pub writes: Flow,
    /// Averaged over the whole of `memory`, which is what shows rare or bursty reads.
    pub lasting_reads: Flow,
    /// The first reads of files that the node could keep as guests. No read of those is in the rates
    /// above.
    pub first_reads: Flow,
    /// The later reads of such files. They are shown to people, and decide nothing.
    pub guest_reads: Flow,
}

impl Demand {
    /// What the planner counts on.
    pub fn expected_reads(&self) -> Flow {
        let Self { reads, lasting_reads: lasting, .. } = *self;
        let is_lull = lasting.accesses > reads.accesses && lasting.contradicts(reads);
        self.first_reads.plus(if is_lull { lasting } else { reads })
    }

    /// What people are shown.
    pub fn all_reads(&self) -> Flow {
        self.expected_reads().plus(self.guest_reads)
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.reads.accesses > 0.0 || self.writes.accesses > 0.0
    }
}

/// Estimates demand. An estimate holds still until the evidence against it is strong, so steady
/// demand gives steady inputs to rounds and planner, and nothing to report.
#[derive(Default)]
pub struct Meter {
    groups: HashMap<GroupName, TrackedGroup>,
    unreported: BTreeSet<GroupName>,
}

/// Keeps one group's histories, and the estimate that is held until they contradict it.
struct TrackedGroup {
    reads: RateEstimator,
    writes: RateEstimator,
    first_reads: RateEstimator,
    guest_reads: RateEstimator,
    last_request: Instant,
    next_review: Instant,
    held: Demand,
}

impl Meter {
    pub fn record_read(&mut self, group: GroupName, request: Request, now: Instant) {
        if let Some(tracked) = self.track(group, now) {
            tracked.reads.record(request, now);
        }
    }

    /// In place of [`record_read`](Self::record_read), for a file that is new to the guests.
    pub fn record_first_read(&mut self, group: GroupName, request: Request, now: Instant) {
        if let Some(tracked) = self.track(group, now) {
            tracked.first_reads.record(request, now);
        }
    }

    pub fn record_guest_read(&mut self, group: GroupName, request: Request, now: Instant) {
        if let Some(tracked) = self.track(group, now) {
            tracked.guest_reads.record(request, now);
        }
    }

    pub fn record_write(&mut self, group: GroupName, request: Request, now: Instant) {
        if let Some(tracked) = self.track(group, now) {
            tracked.writes.record(request, now);
        }
    }

    /// Brings the estimates up to date, and returns the groups that are in demand now.
    pub fn review(&mut self, tuning: &Tuning, now: Instant) -> Vec<(GroupName, Demand)> {
        let keep_for = tuning.memory.mul_f64(1.0 - self.groups.len() as f64 / MAX_GROUPS as f64);
        let mut busy = Vec::new();
        self.groups.retain(|group, tracked| {
            let idle = now.saturating_duration_since(tracked.last_request);
            let before = tracked.held;
            if idle > keep_for {
                tracked.held = Demand::default();
            } else if now >= tracked.next_review {
                tracked.review(tuning, now);
                tracked.next_review = now + idle / 8;
            }
            if tracked.held != before && self.unreported.len() < 2 * MAX_GROUPS {
                self.unreported.insert(group.clone());
            }
            if tracked.held.is_busy() {
                busy.push((group.clone(), tracked.held));
            }
            idle <= keep_for
        });
        busy
    }

    /// Up to `limit` estimates that have changed since they were last taken. A forgotten group has zeros.
    pub fn take_changes(&mut self, limit: usize) -> Vec<(GroupName, Demand)> {
        let changed = std::iter::from_fn(|| self.unreported.pop_first()).take(limit);
        changed
            .map(|group| {
                (
                    group.clone(),
                    self.groups.get(&group).map(|tracked| tracked.held).unwrap_or_default(),
                )
            })
            .collect()
    }

    pub fn has_changes(&self) -> bool {
        !self.unreported.is_empty()
    }

    /// Counts every estimate as changed, for a listener that starts from nothing.
    pub fn report_all(&mut self) {
        self.unreported = self.groups.keys().cloned().collect();
    }

    fn track(&mut self, group: GroupName, now: Instant) -> Option<&mut TrackedGroup> {
        if self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&group) {
            return None;
        }
        let tracked = self.groups.entry(group).or_insert_with(|| TrackedGroup {
            reads: RateEstimator::default(),
            writes: RateEstimator::default(),
            first_reads: RateEstimator::default(),
            guest_reads: RateEstimator::default(),
            last_request: now,
            next_review: now,
            held: Demand::default(),
        });
        (tracked.last_request, tracked.next_review) = (now, now);
        Some(tracked)
    }
}

impl TrackedGroup {
    fn review(&mut self, tuning: &Tuning, now: Instant) {
        for (history, held) in [
            (&mut self.reads, &mut self.held.reads),
            (&mut self.writes, &mut self.held.writes),
            (&mut self.guest_reads, &mut self.held.guest_reads),
        ] {
            history.advance(tuning.memory, now);
            if let Some(estimate) = history.revision(*held, tuning) {
                *held = estimate;
            }
        }
        let lasting = self.reads.lasting(tuning.memory);
        if lasting.is_far_from(self.held.lasting_reads) {
            self.held.lasting_reads = lasting;
        }

        self.first_reads.advance(tuning.memory, now);
        if let Some(present) = self.first_reads.present(tuning.patience / 2) {
            // These end once each file has been read, so no more are expected than there have been.
            let most = self.first_reads.lasting(tuning.horizon).accesses;
            let expected = if present.accesses > most {
                present.scaled(most / present.accesses)
            } else {
                present
            };
            if expected.displaces(self.held.first_reads) {
                self.held.first_reads = expected;
            }
        }
    }
}
