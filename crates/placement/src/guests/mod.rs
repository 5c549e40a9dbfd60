//! Which of the files that a node's readers want from other sites it keeps, and for how long.
//!
//! A guest stays while the reads that it can expect would cost more to fetch than it costs to store.
//! What it can expect is learnt from the files that have been read here about as often.

mod returns;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    f64::consts::E,
    time::{Duration, Instant},
};

use isobar_types::{FilePath, Policy, WriteId};

use self::returns::{Age, Returns};
use crate::cost;

/// Files remembered by one node, whether it has kept them or not.
const MAX_FILES: usize = 250_000;

/// Past this many, long-idle files are forgotten early to make way for new ones.
const CROWDED_FILES: usize = MAX_FILES - MAX_FILES / 8;

/// Files are classed by their reads: one, two, up to four, and so on.
const POPULARITIES: usize = 6;

/// And apart from those, the files that had been replaced since their previous read.
const REPLACED: usize = POPULARITIES;

/// And those that have been written here since.
const WRITTEN: usize = REPLACED + 1;

/// A write must wait in memory until it is known to be kept.
pub const MAX_KEPT_WRITE_BYTES: u64 = 8 << 20;

/// A read that a guest served or could have, or a write that could become one.
#[derive(Clone, Copy, Debug)]
pub struct Visit<'a> {
    pub path: &'a FilePath,
    pub version: WriteId,
    /// What keeping it takes.
    pub bytes: u64,
    /// The transfer and the waiting of fetching those bytes from the group's nearest copy.
    pub refetch_dollars: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Welcome {
    /// Until [`Guests::poll_expired`] names the file.
    pub keep: bool,
    /// No read of any version is remembered. Only such a pull is a reason for a whole copy: a file
    /// that is pulled again was either not worth its storage, or replaced, which a copy pays for too.
    pub is_first_read: bool,
}

#[derive(Default)]
pub struct Guests {
    files: HashMap<FilePath, Visitor>,
    /// Every file, by when it passes into its next age.
    birthdays: BTreeMap<Birthday, FilePath>,
    classes: [Returns; WRITTEN + 1],
    visits: u64,
}

/// The number of the visit keeps equal times apart.
type Birthday = (Instant, u64);

struct Visitor {
    version: WriteId,
    last_visit: Instant,
    /// Fading over `memory`.
    reads: f64,
    /// Whether this version had been here before its last read.
    has_returned: bool,
    /// How long storing it takes to cost as much as fetching it again.
    break_even_seconds: f64,
    class: usize,
    age: Age,
    birthday: Birthday,
    /// Whether the node may have some version of it, and so must be told when to give that up.
    is_guest: bool,
}

impl Guests {
    pub fn handle_read(&mut self, visit: Visit, policy: &Policy, now: Instant) -> Welcome {
        let memory = policy.tuning.memory;
        let earlier = self.forget(visit.path, memory, now);
        if self.files.len() >= MAX_FILES {
            return Welcome { keep: false, is_first_read: true };
        }
        let reads = 1.0 + earlier.as_ref().map_or(0.0, |earlier| earlier.reads_at(now, memory));
        let is_same = earlier.as_ref().map(|earlier| earlier.version == visit.version);
        if let Some(earlier) = earlier.as_ref().filter(|_| is_same == Some(true)) {
            self.classes[earlier.class].count_return(earlier.age);
        }
        let class = match is_same {
            Some(false) => REPLACED,
            _ => (reads.log2().ceil() as usize).min(POPULARITIES - 1),
        };
        let keep = self.follow(visit, earlier, reads, class, policy, now);
        Welcome { keep, is_first_read: is_same.is_none() }
    }

    /// Whether the file has been read here within about `memory`. Only then can a write of it be kept.
    pub fn has_readers(&self, path: &FilePath, policy: &Policy, now: Instant) -> bool {
        let reads = |visitor: &Visitor| visitor.reads_at(now, policy.tuning.memory);
        self.files.get(path).is_some_and(|visitor| reads(visitor) > E.recip())
    }

    /// Whether to keep a version that was written here, and so save its readers from fetching it back.
    pub fn handle_write(&mut self, visit: Visit, policy: &Policy, now: Instant) -> bool {
        let memory = policy.tuning.memory;
        let is_news =
            self.files.get(visit.path).is_some_and(|known| known.version != visit.version);
        if is_news
            && visit.bytes <= MAX_KEPT_WRITE_BYTES
            && self.has_readers(visit.path, policy, now)
            && let Some(earlier) = self.forget(visit.path, memory, now)
        {
            let reads = earlier.reads_at(now, memory);
            return self.follow(visit, Some(earlier), reads, WRITTEN, policy, now);
        }
        false
    }

    /// The next file whose guest chunks the node should give up, if it has any.
    pub fn poll_expired(&mut self, policy: &Policy, now: Instant) -> Option<FilePath> {
        let memory = policy.tuning.memory;
        while let Some(due) = self.birthdays.first_entry().filter(|due| due.key().0 <= now) {
            let ((at, visit), path) = due.remove_entry();
            let visitor = self.files.get_mut(&path)?;
            let (class, was_guest) = (&mut self.classes[visitor.class], visitor.is_guest);
            class.leave(visitor.age, memory, at);
            let stays = if let Some(age) = visitor.age.next() {
                class.enter(age, memory, at);
                (visitor.age, visitor.birthday) =
                    (age, (visitor.last_visit + age.end(memory), visit));
                self.birthdays.insert(visitor.birthday, path.clone());
                visitor.is_guest = was_guest && visitor.repays(class, memory, at);
                visitor.is_guest
            } else {
                self.files.remove(&path);
                false
            };
            if was_guest && !stays {
                return Some(path);
            }
        }
        while self.files.len() > CROWDED_FILES {
            // Ages lengthen, so the farthest birthday is that of a long-idle file.
            let path = self.birthdays.last_key_value()?.1.clone();
            if self.forget(&path, memory, now)?.is_guest {
                return Some(path);
            }
        }
        None
    }

    /// Starts the file's wait for its next read, and returns whether to keep it meanwhile.
    fn follow(
        &mut self,
        visit: Visit,
        earlier: Option<Visitor>,
        reads: f64,
        class: usize,
        policy: &Policy,
        now: Instant,
    ) -> bool {
        let memory = policy.tuning.memory;
        let was_guest = earlier.as_ref().is_some_and(|earlier| earlier.is_guest);
        let storing = cost::storing(visit.bytes.max(1) as f64, &policy.prices);
        self.visits += 1;
        let mut visitor = Visitor {
            version: visit.version,
            last_visit: now,
            reads,
            has_returned: earlier.is_some_and(|earlier| earlier.version == visit.version),
            break_even_seconds: if storing > 0.0 {
                visit.refetch_dollars / storing
            } else {
                f64::INFINITY
            },
            class,
            age: Age::FIRST,
            birthday: (now + Age::FIRST.end(memory), self.visits),
            is_guest: was_guest,
        };
        let class = &mut self.classes[class];
        let keep = was_guest && visitor.has_returned || visitor.repays(class, memory, now);
        visitor.is_guest |= keep;
        class.enter(visitor.age, memory, now);
        self.birthdays.insert(visitor.birthday, visit.path.clone());
        self.files.insert(visit.path.clone(), visitor);
        keep
    }

    fn forget(&mut self, path: &FilePath, memory: Duration, now: Instant) -> Option<Visitor> {
        let visitor = self.files.remove(path)?;
        self.birthdays.remove(&visitor.birthday);
        self.classes[visitor.class].leave(visitor.age, memory, now);
        Some(visitor)
    }
}

impl Visitor {
    fn reads_at(&self, now: Instant, memory: Duration) -> f64 {
        let idle = now.saturating_duration_since(self.last_visit);
        self.reads * (-idle.div_duration_f64(memory)).exp()
    }

    fn repays(&self, class: &Returns, memory: Duration, now: Instant) -> bool {
        // However wrong this is, it costs less than one fetch.
        let is_safe_bet = self.has_returned && self.break_even_seconds >= memory.as_secs_f64();
        is_safe_bet || class.repay(self.age, self.break_even_seconds, memory, now)
    }
}
