//! The two ways in which a test waits: until something is true, and while something stays true.

use std::{
    fmt::Debug,
    thread::sleep,
    time::{Duration, Instant},
};

/// Only a test that fails waits this long, so it is generous enough for a very busy machine.
pub(crate) const DEADLINE: Duration = Duration::from_mins(3);

/// Most observations start a process, so a long wait must not make them too often.
const LONGEST_PAUSE: Duration = Duration::from_millis(300);

/// Observes again and again until `holds`, and returns that observation.
#[track_caller]
pub(crate) fn eventually<T: Debug>(
    what: &str,
    mut observe: impl FnMut() -> T,
    holds: impl Fn(&T) -> bool,
) -> T {
    let began = Instant::now();
    loop {
        let seen = observe();
        if holds(&seen) {
            return seen;
        }
        assert!(began.elapsed() < DEADLINE, "waited in vain for {what}; last saw {seen:#?}");
        sleep((began.elapsed() / 4).clamp(Duration::from_millis(5), LONGEST_PAUSE));
    }
}

/// Repeats `check` for a while, which is as near as a test can come to "never". The last check
/// begins after the time is up, however slow the machine is.
pub(crate) fn throughout(seconds: u64, mut check: impl FnMut()) {
    let began = Instant::now();
    loop {
        let is_last = began.elapsed() >= Duration::from_secs(seconds);
        check();
        if is_last {
            return;
        }
        sleep(LONGEST_PAUSE);
    }
}
