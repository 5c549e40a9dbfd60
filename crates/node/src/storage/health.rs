//! Whether the disk takes writes, judged by those that come anyway and by probes when none do.

use std::time::Duration;

use isobar_store::Error;

/// A disk is sick once writes have waited this long with none finishing. A busy one finishes some.
const STALL: Duration = Duration::from_secs(4);

/// A sound disk that has had no write for this long is probed.
const IDLE: Duration = Duration::from_secs(5);

/// It is well again after this many probes in a row, each within this time.
const GOOD_PROBES: u32 = 3;
const MAX_PROBE_TIME: Duration = Duration::from_secs(2);

/// Decides whether the disk is sick. It is told of writes and of time, and does no I/O.
#[derive(Default)]
pub(super) struct DiskHealth {
    writes_under_way: usize,
    /// How long writes have been under way with none finishing.
    stalled: Duration,
    idle: Duration,
    sickness: Option<String>,
    good_probes: u32,
}

impl DiskHealth {
    /// What is wrong, if anything is.
    pub(super) fn sickness(&self) -> Option<&str> {
        self.sickness.as_deref()
    }

    pub(super) fn wants_probe(&self) -> bool {
        self.writes_under_way == 0 && (self.sickness.is_some() || self.idle >= IDLE)
    }

    pub(super) fn handle_write_begun(&mut self) {
        self.writes_under_way += 1;
    }

    pub(super) fn handle_write_ended(&mut self, error: Option<&Error>) {
        self.writes_under_way -= 1;
        (self.stalled, self.idle) = (Duration::ZERO, Duration::ZERO);
        if let Some(error) = error.filter(|error| error.is_fault_of_disk()) {
            self.fall_sick(format!("a write failed: {error}"));
        }
    }

    /// A probe is also a write, and has been handled as one.
    pub(super) fn handle_probe(&mut self, error: Option<&Error>, took: Duration) {
        let is_good = took < MAX_PROBE_TIME && !error.is_some_and(Error::is_fault_of_disk);
        self.good_probes = if is_good { self.good_probes.saturating_add(1) } else { 0 };
        self.sickness.take_if(|_| self.good_probes >= GOOD_PROBES);
    }

    /// Time is counted in ticks, so that a pause of the process is not held against the disk.
    pub(super) fn handle_tick(&mut self, elapsed: Duration) {
        *(if self.writes_under_way > 0 { &mut self.stalled } else { &mut self.idle }) += elapsed;
        if self.stalled >= STALL {
            self.fall_sick(format!("its writes take more than {STALL:?}"));
        }
    }

    fn fall_sick(&mut self, cause: String) {
        self.sickness.get_or_insert(cause);
        self.good_probes = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn after_failing_with(kind: io::ErrorKind) -> DiskHealth {
        let mut health = DiskHealth::default();
        health.handle_write_begun();
        health.handle_write_ended(Some(&Error::Disk(kind.into())));
        health
    }

    #[test]
    fn a_disk_is_sick_when_it_fails_and_not_when_it_is_full() {
        assert!(after_failing_with(io::ErrorKind::ReadOnlyFilesystem).sickness().is_some());
        assert!(after_failing_with(io::ErrorKind::StorageFull).sickness().is_none());
    }

    #[test]
    fn a_disk_is_sick_when_it_stalls_and_not_when_it_is_busy() {
        let mut health = DiskHealth::default();
        (0..10).for_each(|_| health.handle_write_begun());
        for _ in 0..9 {
            health.handle_tick(3 * SECOND);
            health.handle_write_ended(None);
        }
        assert_eq!(health.sickness(), None);
        health.handle_tick(STALL);
        health.handle_write_ended(None);
        assert!(health.sickness().is_some(), "a slow write that ends is no recovery");
    }

    #[test]
    fn only_quick_probes_in_a_row_make_it_well() {
        let mut health = after_failing_with(io::ErrorKind::ReadOnlyFilesystem);
        let is_sick = [0, 0, 3, 0, 0, 0].map(|seconds| {
            assert!(health.wants_probe());
            health.handle_probe(None, seconds * SECOND);
            health.sickness().is_some()
        });
        assert_eq!(is_sick, [true, true, true, true, true, false]);
        assert!(!health.wants_probe());
        health.handle_tick(IDLE);
        assert!(health.wants_probe());
    }
}
