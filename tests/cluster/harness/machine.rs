//! The folders and ports that tests use without disturbing each other.

use std::net::{TcpListener, UdpSocket};

use tempfile::TempDir;

const MEMORY_FOLDER: &str = "/dev/shm";
const ENOUGH_MEMORY_BYTES: u64 = 2 << 30;

/// Makes a folder in memory, if there is room. On a busy disk one sync can take seconds, and a
/// node would rightly call that disk sick. Only the fault suite can tell a sync from none.
pub(crate) fn scratch_folder() -> TempDir {
    rustix::fs::statvfs(MEMORY_FOLDER)
        .ok()
        .filter(|room| room.f_bavail * room.f_frsize >= ENOUGH_MEMORY_BYTES)
        .and_then(|_| TempDir::with_prefix_in("isobar-test-", MEMORY_FOLDER).ok())
        .unwrap_or_else(folder_on_disk)
}

pub(crate) fn folder_on_disk() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// Picks a port below those that outgoing connections get, and those that `isobar local` picks.
/// The UDP port of the same number is kept, so that no other test is given the same.
pub(crate) fn free_address() -> String {
    let candidates =
        std::iter::repeat_with(|| format!("127.0.0.1:{}", fastrand::u16(8000..10_000)));
    let is_ours = |address: &String| {
        UdpSocket::bind(address).map(std::mem::forget).is_ok() && TcpListener::bind(address).is_ok()
    };
    candidates.take(100).find(is_ours).unwrap()
}
