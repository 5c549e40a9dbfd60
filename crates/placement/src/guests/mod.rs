//! Which of the files that a node's readers want from other sites it keeps, and for how long.
//!
//! A guest stays while the reads that it can expect would cost more to fetch than it costs to store.
//! What it can expect is learnt from the files that have been read here about as often.
//! The rule is ours, and comes from none of the papers.

mod rereads;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    f64::consts::E,
    time::{Duration, Instant},
};

use isobar_types::{FilePath, Policy, WriteId};

use self::rereads::{Age, RereadTable};
use crate::cost;

/// Files remembered by one node, whether it has kept them or not.
const MAX_FILES: usize = 250_000;

/// Past this many, long-idle files are forgotten early to make way for new ones.
const CROWDED_FILES: usize = MAX_FILES - MAX_FILES / 8;

/// Files are classed by their reads: one, two, up to four, and so on.
const READ_COUNT_CLASSES: usize = 6;

/// This class is for the files that had been replaced since their previous read.
const REPLACED: usize = READ_COUNT_CLASSES;

/// This class is for the files that have been written here since their previous read.
const WRITTEN: usize = REPLACED + 1;

/// A write must wait in memory until it is known to be kept.
pub const MAX_KEPT_WRITE_BYTES: u64 = 8 << 20;

/// Describes a read that a guest served or could have, or a write that could become a guest.
#[derive(Clone, Copy, Debug)]
pub struct GuestAccess<'a> {
    pub path: &'a FilePath,
    pub version: WriteId,
    /// What keeping it takes.
    pub bytes: u64,
    /// The transfer and the waiting of fetching those bytes from the group's nearest copy.
    pub refetch_dollars: f64,
}

/// Says whether a node should keep a file that it has just read, and how to count the read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GuestAdmission {
    /// The file stays until [`GuestPolicy::poll_expired`] names it.
    pub keep: bool,
    /// No read of any version is remembered. Only such a pull is a reason for a whole copy: a file
    /// that is pulled again was either not worth its storage, or replaced, which a copy pays for too.
    pub is_first_read: bool,
}

/// Decides which files from other sites a node keeps as guests, and when it gives them up.
#[derive(Default)]
pub struct GuestPolicy {
    files: HashMap<FilePath, TrackedFile>,
    /// Every file, by when it passes into its next age.
    deadlines: BTreeMap<Deadline, FilePath>,
    classes: [RereadTable; WRITTEN + 1],
    accesses: u64,
}

/// Says when a file passes into its next age. The number of the access keeps equal times apart.
type Deadline = (Instant, u64);

/// Records the recent reads of one file, whether it is kept or not.
struct TrackedFile {
    version: WriteId,
    last_access: Instant,
    /// This count decays over `memory`.
    reads: f64,
    /// Whether this version had been here before its last read.
    was_reread: bool,
    /// How long storing it takes to cost as much as fetching it again.
    break_even_seconds: f64,
    class: usize,
    age: Age,
    deadline: Deadline,
    /// Whether the node may have some version of it, and so must be told when to give that up.
    is_guest: bool,
}

impl GuestPolicy {
    pub fn handle_read(
        &mut self,
        access: GuestAccess,
        policy: &Policy,
        now: Instant,
    ) -> GuestAdmission {
        let memory = policy.tuning.memory;
        let earlier = self.forget(access.path, memory, now);
        if self.files.len() >= MAX_FILES {
            return GuestAdmission { keep: false, is_first_read: true };
        }
        let reads = 1.0 + earlier.as_ref().map_or(0.0, |earlier| earlier.reads_at(now, memory));
        let is_same = earlier.as_ref().map(|earlier| earlier.version == access.version);
        if let Some(earlier) = earlier.as_ref().filter(|_| is_same == Some(true)) {
            self.classes[earlier.class].count_reread(earlier.age);
        }
        let class = match is_same {
            Some(false) => REPLACED,
            _ => (reads.log2().ceil() as usize).min(READ_COUNT_CLASSES - 1),
        };
        let keep = self.follow(access, earlier, reads, class, policy, now);
        GuestAdmission { keep, is_first_read: is_same.is_none() }
    }

    /// Whether the file has been read here within about `memory`. Only then can a write of it be kept.
    pub fn has_readers(&self, path: &FilePath, policy: &Policy, now: Instant) -> bool {
        let reads = |file: &TrackedFile| file.reads_at(now, policy.tuning.memory);
        self.files.get(path).is_some_and(|file| reads(file) > E.recip())
    }

    /// Whether to keep a version that was written here, and so save its readers from fetching it back.
    pub fn handle_write(&mut self, access: GuestAccess, policy: &Policy, now: Instant) -> bool {
        let memory = policy.tuning.memory;
        let is_new_version =
            self.files.get(access.path).is_some_and(|known| known.version != access.version);
        if is_new_version
            && access.bytes <= MAX_KEPT_WRITE_BYTES
            && self.has_readers(access.path, policy, now)
            && let Some(earlier) = self.forget(access.path, memory, now)
        {
            let reads = earlier.reads_at(now, memory);
            return self.follow(access, Some(earlier), reads, WRITTEN, policy, now);
        }
        false
    }

    /// The next file whose guest chunks the node should give up, if it has any.
    pub fn poll_expired(&mut self, policy: &Policy, now: Instant) -> Option<FilePath> {
        let memory = policy.tuning.memory;
        while let Some(due) = self.deadlines.first_entry().filter(|due| due.key().0 <= now) {
            let ((at, access), path) = due.remove_entry();
            let file = self.files.get_mut(&path)?;
            let (class, was_guest) = (&mut self.classes[file.class], file.is_guest);
            class.leave(file.age, memory, at);
            let stays = if let Some(age) = file.age.next() {
                class.enter(age, memory, at);
                (file.age, file.deadline) = (age, (file.last_access + age.end(memory), access));
                self.deadlines.insert(file.deadline, path.clone());
                file.is_guest = was_guest && file.repays(class, memory, at);
                file.is_guest
            } else {
                self.files.remove(&path);
                false
            };
            if was_guest && !stays {
                return Some(path);
            }
        }
        while self.files.len() > CROWDED_FILES {
            // Ages lengthen, so the farthest deadline is that of a long-idle file.
            let path = self.deadlines.last_key_value()?.1.clone();
            if self.forget(&path, memory, now)?.is_guest {
                return Some(path);
            }
        }
        None
    }

    /// Starts the file's wait for its next read, and returns whether to keep it meanwhile.
    fn follow(
        &mut self,
        access: GuestAccess,
        earlier: Option<TrackedFile>,
        reads: f64,
        class: usize,
        policy: &Policy,
        now: Instant,
    ) -> bool {
        let memory = policy.tuning.memory;
        let was_guest = earlier.as_ref().is_some_and(|earlier| earlier.is_guest);
        let storing = cost::storage_cost_per_second(access.bytes.max(1) as f64, &policy.prices);
        self.accesses += 1;
        let mut file = TrackedFile {
            version: access.version,
            last_access: now,
            reads,
            was_reread: earlier.is_some_and(|earlier| earlier.version == access.version),
            break_even_seconds: if storing > 0.0 {
                access.refetch_dollars / storing
            } else {
                f64::INFINITY
            },
            class,
            age: Age::FIRST,
            deadline: (now + Age::FIRST.end(memory), self.accesses),
            is_guest: was_guest,
        };
        let class = &mut self.classes[class];
        let keep = was_guest && file.was_reread || file.repays(class, memory, now);
        file.is_guest |= keep;
        class.enter(file.age, memory, now);
        self.deadlines.insert(file.deadline, access.path.clone());
        self.files.insert(access.path.clone(), file);
        keep
    }

    fn forget(&mut self, path: &FilePath, memory: Duration, now: Instant) -> Option<TrackedFile> {
        let file = self.files.remove(path)?;
        self.deadlines.remove(&file.deadline);
        self.classes[file.class].leave(file.age, memory, now);
        Some(file)
    }
}

impl TrackedFile {
    fn reads_at(&self, now: Instant, memory: Duration) -> f64 {
        let idle = now.saturating_duration_since(self.last_access);
        self.reads * (-idle.div_duration_f64(memory)).exp()
    }

    fn repays(&self, class: &RereadTable, memory: Duration, now: Instant) -> bool {
        // However wrong this is, it costs less than one fetch.
        let is_cheap_to_keep = self.was_reread && self.break_even_seconds >= memory.as_secs_f64();
        is_cheap_to_keep || class.repay(self.age, self.break_even_seconds, memory, now)
    }
}
