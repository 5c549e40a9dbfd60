//! File records cached under the node's lease, so that a repeated read needs no trip to the coordinator.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_proto::lease_slot;
use isobar_types::{Chunk, File, FilePath, GroupName, Part};
use lru::LruCache;

use crate::lodging::Visitor;

/// Bounds the cache. The unit is about what one chunk takes.
const MAX_WEIGHT: usize = 200_000;

/// One version of a file, and where its chunks were when it was looked up.
pub struct Record {
    pub file: File,
    /// Empty unless it was uploaded in parts.
    pub parts: Vec<Part>,
    pub(crate) group: GroupName,
    pub(crate) chunks: Vec<Chunk>,
    /// Where in the file each chunk ends.
    ends: Vec<u64>,
    pub(crate) visitor: Option<Visitor>,
}

impl Record {
    pub(crate) fn new(file: File, parts: Vec<Part>, chunks: Vec<Chunk>) -> Self {
        let ends = chunks.iter().scan(0, |end, chunk| {
            *end += u64::from(chunk.length);
            Some(*end)
        });
        Self { group: file.group(), ends: ends.collect(), file, parts, chunks, visitor: None }
    }

    /// The indexes of the chunks that `range` touches.
    pub(crate) fn chunks_in(&self, range: &Range<u64>) -> Range<usize> {
        let first = self.ends.partition_point(|&end| end <= range.start);
        first..if range.is_empty() {
            first
        } else {
            self.ends.partition_point(|&end| end < range.end) + 1
        }
    }

    /// What `range` covers of a chunk that it touches.
    pub(crate) fn part_of(&self, index: usize, range: &Range<u64>) -> Range<u32> {
        let end = self.ends[index];
        let start = end - u64::from(self.chunks[index].length);
        (range.start.max(start) - start) as u32..(range.end.min(end) - start) as u32
    }

    fn weight(&self) -> usize {
        let header_bytes: usize =
            self.file.details.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        4 + self.chunks.len() + self.parts.len() + header_bytes / 128
    }
}

pub(crate) struct Records {
    epoch: u64,
    lease_ends: Option<Instant>,
    /// Counts recalls. One may overtake the answer that it is about, which must then not be trusted.
    recalls: u64,
    by_slot: LruCache<u32, Entry>,
    weight: usize,
}

struct Entry {
    record: Arc<Record>,
    /// The epoch under which it was leased, until it is recalled.
    leased_in: Option<u64>,
    checked: Instant,
}

/// The state of the lease when a lookup was sent.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub(crate) epoch: u64,
    pub(crate) has_lease: bool,
    recalls: u64,
}

pub(crate) enum Cached {
    /// The file's present version.
    Current(Arc<Record>),
    /// The same, but its chunks may have moved. The caller should look it up again in the background.
    Ageing(Arc<Record>),
    /// Good only for guessing which group is in demand, or for a stale read.
    Lapsed(Arc<Record>),
}

impl Default for Records {
    fn default() -> Self {
        Self { epoch: 0, lease_ends: None, recalls: 0, by_slot: LruCache::unbounded(), weight: 0 }
    }
}

impl Records {
    pub(crate) fn renew(&mut self, epoch: u64, ends: Instant) {
        (self.epoch, self.lease_ends) = (epoch, Some(ends));
    }

    pub(crate) fn recall(&mut self, slot: u32) {
        self.recalls += 1;
        if let Some(entry) = self.by_slot.peek_mut(&slot) {
            entry.leased_in = None;
        }
    }

    pub(crate) fn get(
        &mut self,
        path: &FilePath,
        max_age: Duration,
        now: Instant,
    ) -> Option<Cached> {
        let has_lease = self.has_lease(now);
        let entry = self
            .by_slot
            .get_mut(&lease_slot(path))
            .filter(|entry| entry.record.file.path == *path)?;
        let record = entry.record.clone();
        Some(if entry.leased_in != Some(self.epoch) || !has_lease {
            Cached::Lapsed(record)
        } else if now.saturating_duration_since(entry.checked) > max_age {
            entry.checked = now;
            Cached::Ageing(record)
        } else {
            Cached::Current(record)
        })
    }

    pub(crate) fn has_lease(&self, now: Instant) -> bool {
        self.lease_ends.is_some_and(|ends| now < ends)
    }

    pub(crate) fn ticket(&self, now: Instant) -> Ticket {
        Ticket { epoch: self.epoch, has_lease: self.has_lease(now), recalls: self.recalls }
    }

    pub(crate) fn insert(
        &mut self,
        record: Arc<Record>,
        ticket: Ticket,
        leased: bool,
        now: Instant,
    ) {
        let leased_in = (leased && ticket.recalls == self.recalls).then_some(ticket.epoch);
        self.weight += record.weight();
        let replaced = self
            .by_slot
            .put(lease_slot(&record.file.path), Entry { record, leased_in, checked: now });
        self.weight -= replaced.map_or(0, |entry| entry.record.weight());
        while self.weight > MAX_WEIGHT
            && let Some((_, oldest)) = self.by_slot.pop_lru()
        {
            self.weight -= oldest.record.weight();
        }
    }

    pub(crate) fn clear(&mut self) {
        self.by_slot.clear();
        self.weight = 0;
    }

    /// Forgets a file that no longer exists.
    pub(crate) fn remove(&mut self, path: &FilePath) {
        self.weight -= self.by_slot.pop(&lease_slot(path)).map_or(0, |entry| entry.record.weight());
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::WriteId;

    use super::*;

    const LEASE: Duration = Duration::from_secs(5);

    /// Whether a record is trusted after `meanwhile` has happened during its lookup, and `later` after it.
    fn is_trusted(
        meanwhile: fn(&mut Records, u32, Instant),
        later: fn(&mut Records, u32, Instant),
        wait: Duration,
    ) -> bool {
        let (mut records, now, path) =
            (Records::default(), Instant::now(), "b/k".parse::<FilePath>().unwrap());
        let file = File {
            path: path.clone(),
            version: WriteId::from_bytes(&[0; 16]).unwrap(),
            size: 0,
            modified_unix_ms: 0,
            details: Default::default(),
        };
        records.renew(1, now + LEASE);
        let ticket = records.ticket(now);
        meanwhile(&mut records, lease_slot(&path), now);
        records.insert(Arc::new(Record::new(file, Vec::new(), Vec::new())), ticket, true, now);
        later(&mut records, lease_slot(&path), now);
        matches!(records.get(&path, LEASE, now + wait), Some(Cached::Current(_)))
    }

    #[test]
    fn a_record_is_trusted_only_while_its_lease_stands() {
        let nothing = |_: &mut Records, _, _| {};
        let recall = |records: &mut Records, slot, _| records.recall(slot);
        let new_epoch = |records: &mut Records, _, now| records.renew(2, now + LEASE);
        assert!(is_trusted(nothing, nothing, LEASE / 2));
        assert!(!is_trusted(nothing, nothing, LEASE));
        assert!(
            !is_trusted(nothing, recall, Duration::ZERO)
                && !is_trusted(recall, nothing, Duration::ZERO)
        );
        assert!(
            !is_trusted(nothing, new_epoch, Duration::ZERO)
                && !is_trusted(new_epoch, nothing, Duration::ZERO)
        );
    }
}
