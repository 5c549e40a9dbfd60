//! Counting the copies of a file, in the catalog and on the disks, while something else goes on.

use std::{thread, time::Duration};

use super::cluster::Cluster;

/// Runs `work`, and returns the fewest copies of the file at `path` seen meanwhile: as the catalog
/// counts live ones, and on the disks. Every large chunk that is stored now must be that file's.
pub(crate) fn fewest_copies_during(
    cluster: &Cluster,
    path: &str,
    work: impl FnOnce() + Send,
) -> (u32, usize) {
    let chunks = cluster.chunk_files();
    assert!(!chunks.is_empty());
    let (mut live, mut stored) = (u32::MAX, usize::MAX);
    thread::scope(|scope| {
        let worker = scope.spawn(work);
        loop {
            let (is_last, now) = (worker.is_finished(), cluster.chunk_files());
            let copies = chunks.keys().map(|chunk| now.get(chunk).copied().unwrap_or(0));
            stored = copies.fold(stored, usize::min);
            live = live.min(cluster.locate(path).copies);
            if is_last {
                return (live, stored);
            }
            thread::sleep(Duration::from_millis(30));
        }
    })
}
