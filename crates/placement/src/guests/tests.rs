//! Which files a node keeps as guests, and for how long.

use std::collections::HashSet;

use isobar_types::{NodeId, Session};

use super::*;

const HOUR: Duration = Duration::from_hours(1);

/// Holds files that cost two cents a GB to fetch.
struct Node {
    guests: GuestPolicy,
    policy: Policy,
    now: Instant,
    held: HashSet<FilePath>,
    file_bytes: u64,
}

impl Node {
    fn breaking_even_after(hours: f64) -> Self {
        let mut policy = Policy::default();
        policy.prices.storage_per_gb_month = 0.02 * 720.0 / hours;
        Self::new(policy)
    }

    fn new(policy: Policy) -> Self {
        Self {
            guests: GuestPolicy::default(),
            policy,
            now: Instant::now(),
            held: HashSet::new(),
            file_bytes: MAX_KEPT_WRITE_BYTES,
        }
    }

    /// Whether the file is kept.
    fn read(&mut self, file: usize, sequence: u64) -> bool {
        self.access(file, sequence, |guests, access, policy, now| {
            guests.handle_read(access, policy, now).keep
        })
    }

    fn write(&mut self, file: usize, sequence: u64) -> bool {
        self.access(file, sequence, GuestPolicy::handle_write)
    }

    fn access(
        &mut self,
        file: usize,
        sequence: u64,
        handle: impl FnOnce(&mut GuestPolicy, GuestAccess, &Policy, Instant) -> bool,
    ) -> bool {
        let path = format!("b/{file}").parse().unwrap();
        let version = WriteId { session: Session { node: NodeId(0), number: 0 }, sequence };
        let refetch_dollars = 0.02 * self.file_bytes as f64 / 1e9;
        let access = GuestAccess { path: &path, version, bytes: self.file_bytes, refetch_dollars };
        let keep = handle(&mut self.guests, access, &self.policy, self.now);
        self.held.extend(keep.then_some(path));
        keep
    }

    /// How many files are held afterwards.
    fn wait(&mut self, time: Duration) -> usize {
        self.now += time;
        while let Some(path) = self.guests.poll_expired(&self.policy, self.now) {
            assert!(self.held.remove(&path), "{path} expired but was not kept");
        }
        self.held.len()
    }

    /// Reads the same files once a day, and gives how many were held just before the last time.
    fn read_daily(&mut self, version: impl Fn(u64) -> u64) -> usize {
        let days = (0..6).map(|day| {
            (0..20).for_each(|file| _ = self.read(file, version(day)));
            self.wait(24 * HOUR)
        });
        days.fold(0, |_, held| held)
    }
}

#[test]
fn with_no_history_a_guest_stays_until_it_has_cost_about_one_fetch() {
    let mut node = Node::breaking_even_after(10.0);
    assert!(node.read(0, 0));
    assert_eq!([node.wait(5 * HOUR), node.wait(6 * HOUR)], [1, 0]);
}

#[test]
fn no_guest_stays_idle_for_longer_than_memory_even_if_storage_is_free() {
    let mut policy = Policy::default();
    (policy.tuning.memory, policy.prices.storage_per_gb_month) = (Duration::from_secs(45), 0.0);
    let mut node = Node::new(policy);
    for _ in 0..3 {
        assert!(node.read(0, 0));
        assert_eq!(node.wait(Duration::from_secs(44)), 1);
    }
    assert_eq!(node.wait(Duration::from_secs(1)), 0);
    assert!(node.guests.files.is_empty() && node.guests.deadlines.is_empty());
}

#[test]
fn a_long_scan_is_not_kept_but_what_is_read_twice_is() {
    let mut node = Node::breaking_even_after(110.0);
    node.policy.tuning.memory = 100 * HOUR;
    (0..10_000).for_each(|file| _ = node.read(file, 0));
    node.wait(100 * HOUR);
    (10_000..30_000).for_each(|file| _ = node.read(file, 0));
    assert_eq!(node.wait(HOUR), 0);
    assert!(!node.read(30_000, 0));
    assert!(node.read(30_000, 0));
    assert_eq!(node.wait(99 * HOUR), 1);
}

#[test]
fn daily_reads_keep_a_file_overnight_only_if_that_is_cheaper_than_fetching_it() {
    assert_eq!(Node::breaking_even_after(36.0).read_daily(|_| 0), 20);
    assert_eq!(Node::breaking_even_after(16.0).read_daily(|_| 0), 0);
}

#[test]
fn a_file_that_is_replaced_before_each_read_is_not_kept_for_the_next() {
    assert_eq!(Node::breaking_even_after(36.0).read_daily(|day| day), 0);
}

#[test]
fn a_write_is_kept_only_if_it_is_small_and_the_file_was_read_lately() {
    let mut node = Node::new(Policy::default());
    assert!(!node.write(0, 0));
    node.read(0, 0);
    let daily = (1..10).map(|day| {
        node.wait(23 * HOUR);
        node.write(0, day)
    });
    assert_eq!(daily.take_while(|&is_kept| is_kept).count(), 7);

    node.read(1, 0);
    node.file_bytes += 1;
    assert!(!node.write(1, 1));
}

#[test]
fn a_full_table_turns_new_files_away_until_it_has_made_room() {
    let mut node = Node::new(Policy::default());
    let kept = (0..=MAX_FILES).filter(|&file| node.read(file, 0)).count();
    assert_eq!((kept, node.wait(Duration::ZERO)), (MAX_FILES, CROWDED_FILES));
    assert!(node.read(MAX_FILES, 0));
}
