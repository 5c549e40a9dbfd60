//! Starting clusters, running commands against them, and waiting for things to come true.

mod cluster;
mod process;

use std::{
    fmt::Debug,
    time::{Duration, Instant},
};

pub(crate) use self::{
    cluster::{Cluster, Location},
    process::{Process, Run, Stopped, isobar, peak_resident_mib, signal},
};

pub(crate) const MIB: usize = 1 << 20;

/// Generous, so that a slow machine is not a failure.
const DEADLINE: Duration = Duration::from_secs(90);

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
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// Bytes that differ with the seed and at every offset.
pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_be_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}
