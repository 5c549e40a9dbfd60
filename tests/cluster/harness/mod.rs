//! Starting clusters, running commands against them, and waiting for things to come true.

mod cluster;
mod folders;
mod process;
mod sick_disk;
mod watch;

use std::{
    fmt::Debug,
    net::{TcpListener, UdpSocket},
    time::{Duration, Instant},
};

pub(crate) use self::{
    cluster::{Cluster, Location, await_end},
    process::{Process, Run, Stopped, isobar, peak_resident_mib, signal},
    sick_disk::SickDisk,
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

/// Checks `holds` again and again for a while, which is as near as a test can come to "never".
#[track_caller]
pub(crate) fn throughout(seconds: u64, mut holds: impl FnMut()) {
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(seconds) {
        holds();
        std::thread::sleep(Duration::from_millis(300));
    }
}

/// Bytes that differ with the seed and at every offset.
pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_be_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Below the ports that outgoing connections get, and those that `isobar local` picks. As there, the
/// UDP port is kept, so that no other test is given the same.
pub(crate) fn free_address() -> String {
    let candidates =
        std::iter::repeat_with(|| format!("127.0.0.1:{}", fastrand::u16(8000..10_000)));
    let is_ours = |address: &String| {
        UdpSocket::bind(address).map(std::mem::forget).is_ok() && TcpListener::bind(address).is_ok()
    };
    candidates.take(100).find(is_ours).unwrap()
}

/// Flips a bit wherever the file has these bytes, which it must.
pub(crate) fn corrupt_every(file: &std::path::Path, bytes: &[u8]) {
    let mut stored = std::fs::read(file).unwrap();
    let found = stored.windows(bytes.len()).enumerate().filter(|&(_, window)| window == bytes);
    let positions: Vec<_> = found.map(|(position, _)| position).collect();
    assert!(!positions.is_empty(), "they are not in {file:?}");
    positions.into_iter().for_each(|position| stored[position] ^= 1);
    std::fs::write(file, stored).unwrap();
}

/// Flips one bit, or flips it back.
pub(crate) fn corrupt(chunk: &std::path::Path) {
    let mut stored = std::fs::read(chunk).unwrap();
    stored[1000] ^= 1;
    std::fs::write(chunk, stored).unwrap();
}
