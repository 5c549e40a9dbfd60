//! How soon the files of one class are read again: a life table, with a read in place of a death.
//!
//! Files that are still waiting count for the time that they have waited, or the quick rereads, which
//! are seen first, would seem to be all that there are.

use std::{
    f64::consts::SQRT_2,
    time::{Duration, Instant},
};

/// Each ends √2 times later than the one before: the first at a 4096th of `memory`, the last at all of it.
const AGES: usize = 25;

/// The prior counts for this many files at each age.
const PRIOR_FILES: f64 = 2.0;

/// An age is a band of time since a file was last read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Age(usize);

/// Estimates the rate at which the files of one class are read again, for each age.
#[derive(Default)]
pub(super) struct RereadTable([Row; AGES]);

/// Counts the rereads and the waiting at one age, fading over `memory`.
#[derive(Default)]
struct Row {
    rereads: f64,
    waited_seconds: f64,
    waiting: u32,
    updated: Option<Instant>,
}

impl Age {
    pub(super) const FIRST: Self = Self(0);

    pub(super) fn next(self) -> Option<Self> {
        (self.0 + 1 < AGES).then_some(Self(self.0 + 1))
    }

    pub(super) fn end(self, memory: Duration) -> Duration {
        memory.div_f64(((AGES - 1 - self.0) as f64 / 2.0).exp2())
    }
}

impl RereadTable {
    pub(super) fn enter(&mut self, age: Age, memory: Duration, now: Instant) {
        self.0[age.0].update(memory, now).waiting += 1;
    }

    pub(super) fn leave(&mut self, age: Age, memory: Duration, now: Instant) {
        self.0[age.0].update(memory, now).waiting -= 1;
    }

    pub(super) fn count_reread(&mut self, age: Age) {
        self.0[age.0].rereads += 1.0;
    }

    /// Whether a file of this age is worth keeping until the end of it, or of any later one.
    /// Looking ahead is what keeps a file through the night for the next morning's readers.
    pub(super) fn repay(
        &self,
        age: Age,
        break_even_seconds: f64,
        memory: Duration,
        now: Instant,
    ) -> bool {
        let mut end = age.end(memory).as_secs_f64();
        let (mut unread, mut fetches_saved) = (1.0, 0.0);
        for (index, row) in self.0.iter().enumerate().skip(age.0) {
            let start = if index == 0 { 0.0 } else { end / SQRT_2 };
            let rate = row.rate(start, end, now);
            let reread = unread * -(-rate * (end - start)).exp_m1();
            let stored_seconds = reread / rate;
            fetches_saved += reread - stored_seconds / break_even_seconds;
            if fetches_saved > 0.0 {
                return true;
            }
            (unread, end) = (unread - reread, end * SQRT_2);
        }
        false
    }
}

impl Row {
    /// Rereads a second. The prior is that a file idle for some time is read at one over that time,
    /// so that with no evidence it is kept until its storage has cost about one more fetch.
    fn rate(&self, start: f64, end: f64, now: Instant) -> f64 {
        let prior_seconds = PRIOR_FILES * (end - start);
        (self.rereads + prior_seconds / start.midpoint(end))
            / (self.waited_seconds + self.unrecorded_seconds(now) + prior_seconds)
    }

    fn update(&mut self, memory: Duration, now: Instant) -> &mut Self {
        let fading = (-self.elapsed(now).div_duration_f64(memory)).exp();
        self.rereads *= fading;
        self.waited_seconds = self.waited_seconds * fading + self.unrecorded_seconds(now);
        self.updated = self.updated.max(Some(now));
        self
    }

    fn unrecorded_seconds(&self, now: Instant) -> f64 {
        f64::from(self.waiting) * self.elapsed(now).as_secs_f64()
    }

    fn elapsed(&self, now: Instant) -> Duration {
        self.updated.map_or(Duration::ZERO, |updated| now.saturating_duration_since(updated))
    }
}
