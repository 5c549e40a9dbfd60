//! Variables that change the timing of a test's coordinators.

const DEAD_AFTER: &str = "ISOBAR_COORDINATOR_TIMING__DEAD_AFTER";

/// Unless a test asks otherwise, no node is declared dead, however long a restart or a pause takes.
pub(super) const NEVER_DEAD: (&str, &str) = dead_after("1h");

/// This is for a test that waits for a node to be declared dead.
pub(crate) const SOON_DEAD: (&str, &str) = dead_after("6s");

/// This is the longest lease that is allowed.
pub(crate) const LONG_LEASE: (&str, &str) = ("ISOBAR_COORDINATOR_TIMING__LEASE", "10s");

pub(crate) const fn dead_after(time: &str) -> (&str, &str) {
    (DEAD_AFTER, time)
}
