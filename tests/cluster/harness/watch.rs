//! Watching the copies of a file on the disks themselves, while something else goes on.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    time::Duration,
};

use walkdir::WalkDir;

use super::Cluster;

impl Cluster {
    /// How many nodes have each large chunk on disk.
    pub(crate) fn chunk_files(&self) -> BTreeMap<OsString, usize> {
        let mut counts = BTreeMap::new();
        for entry in self
            .daemons()
            .flat_map(|daemon| WalkDir::new(daemon.data_dir.join("chunks")).min_depth(2))
            .flatten()
        {
            *counts.entry(entry.file_name().to_owned()).or_default() += 1;
        }
        counts
    }

    /// Runs `work`, and returns the fewest copies of the file at `path` seen meanwhile: as the
    /// catalog counts live ones, and on the disks. Every large chunk there is now must be that file's.
    pub(crate) fn fewest_copies_during(&self, path: &str, work: impl FnOnce()) -> (u32, usize) {
        let (chunks, is_done) = (self.chunk_files(), AtomicBool::new(false));
        assert!(!chunks.is_empty());
        let watch = || {
            let (mut live, mut stored) = (u32::MAX, usize::MAX);
            loop {
                let (is_last, now) = (is_done.load(SeqCst), self.chunk_files());
                stored = chunks
                    .keys()
                    .map(|chunk| now.get(chunk).copied().unwrap_or(0))
                    .fold(stored, usize::min);
                live = live.min(self.locate(path).copies);
                if is_last {
                    return (live, stored);
                }
                std::thread::sleep(Duration::from_millis(30));
            }
        };
        std::thread::scope(|scope| {
            let watcher = scope.spawn(watch);
            let worked = catch_unwind(AssertUnwindSafe(work));
            is_done.store(true, SeqCst);
            worked.and_then(|()| watcher.join()).unwrap_or_else(|panic| resume_unwind(panic))
        })
    }
}
