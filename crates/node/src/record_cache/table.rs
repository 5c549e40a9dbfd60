//! The cached records, and whether each can still be trusted.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_proto::lease_slot;
use isobar_types::FilePath;
use lru::LruCache;

use crate::{cluster::LeaseState, record::Record};

/// Bounds the sum of the records' weights.
const MAX_WEIGHT: usize = 200_000;

/// The records that were used last, by the slot in which the leader recalls them.
pub(super) struct RecordTable {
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

/// How things stood when a lookup was sent.
#[derive(Clone, Copy)]
pub(super) struct LookupStart {
    epoch: u64,
    recalls: u64,
}

/// How far a cached record can be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Freshness {
    /// It is the file's present version.
    Current,
    /// It is that too, but its chunks may have moved. The caller should look it up in the background.
    Ageing,
    /// It is good only for guessing which group is in demand, or for a stale read.
    Lapsed,
}

impl Default for RecordTable {
    fn default() -> Self {
        Self { recalls: 0, by_slot: LruCache::unbounded(), weight: 0 }
    }
}

impl RecordTable {
    pub(super) fn recall(&mut self, slot: u32) {
        self.recalls += 1;
        if let Some(entry) = self.by_slot.peek_mut(&slot) {
            entry.leased_in = None;
        }
    }

    pub(super) fn get(
        &mut self,
        path: &FilePath,
        lease: LeaseState,
        max_age: Duration,
        now: Instant,
    ) -> Option<(Arc<Record>, Freshness)> {
        let entry = self.by_slot.get_mut(&lease_slot(path));
        let entry = entry.filter(|entry| entry.record.file.path == *path)?;
        let freshness = if entry.leased_in != Some(lease.epoch) || !lease.is_held {
            Freshness::Lapsed
        } else if now.saturating_duration_since(entry.checked) > max_age {
            entry.checked = now;
            Freshness::Ageing
        } else {
            Freshness::Current
        };
        Some((entry.record.clone(), freshness))
    }

    pub(super) fn begin_lookup(&self, lease: LeaseState) -> LookupStart {
        LookupStart { epoch: lease.epoch, recalls: self.recalls }
    }

    pub(super) fn insert(
        &mut self,
        record: Arc<Record>,
        start: LookupStart,
        is_leased: bool,
        now: Instant,
    ) {
        let leased_in = (is_leased && start.recalls == self.recalls).then_some(start.epoch);
        self.weight += record.weight();
        let slot = lease_slot(&record.file.path);
        let replaced = self.by_slot.put(slot, Entry { record, leased_in, checked: now });
        self.weight -= replaced.map_or(0, |entry| entry.record.weight());
        while self.weight > MAX_WEIGHT
            && let Some((_, oldest)) = self.by_slot.pop_lru()
        {
            self.weight -= oldest.record.weight();
        }
    }

    pub(super) fn clear(&mut self) {
        self.by_slot.clear();
        self.weight = 0;
    }

    /// Forgets a file that no longer exists.
    pub(super) fn remove(&mut self, path: &FilePath) {
        self.weight -= self.by_slot.pop(&lease_slot(path)).map_or(0, |entry| entry.record.weight());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{cluster::Lease, testing::file};

    const LEASE: Duration = Duration::from_secs(5);

    type Event = fn(&mut RecordTable, &Lease, u32, Instant);

    /// Whether a record is trusted after `meanwhile` has happened during its lookup, and `later` after it.
    fn is_trusted(meanwhile: Event, later: Event, wait: Duration) -> bool {
        let (mut table, lease, now) = (RecordTable::default(), Lease::default(), Instant::now());
        let record = Arc::new(Record::new(file("b/k", 1, 0), Vec::new(), Vec::new()));
        let path = record.file.path.clone();
        lease.renew(1, now + LEASE);
        let start = table.begin_lookup(lease.state(now));
        meanwhile(&mut table, &lease, lease_slot(&path), now);
        table.insert(record, start, true, now);
        later(&mut table, &lease, lease_slot(&path), now);
        let cached = table.get(&path, lease.state(now + wait), LEASE, now + wait);
        cached.unwrap().1 == Freshness::Current
    }

    #[test]
    fn a_record_is_trusted_only_while_its_lease_stands() {
        let nothing: Event = |_, _, _, _| {};
        let recall: Event = |table, _, slot, _| table.recall(slot);
        let new_epoch: Event = |_, lease, _, now| lease.renew(2, now + LEASE);
        assert!(is_trusted(nothing, nothing, LEASE / 2));
        assert!(!is_trusted(nothing, nothing, LEASE));
        for event in [recall, new_epoch] {
            assert!(!is_trusted(nothing, event, Duration::ZERO));
            assert!(!is_trusted(event, nothing, Duration::ZERO));
        }
    }
}
