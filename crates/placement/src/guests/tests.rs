use std::collections::HashSet;

use isobar_types::{NodeId, Session};

use super::*;

const HOUR: Duration = Duration::from_hours(1);

/// Holds files that cost two cents a GB to fetch.
struct Host {
    guests: Guests,
    policy: Policy,
    now: Instant,
    held: HashSet<FilePath>,
    file_bytes: u64,
}

impl Host {
    fn breaking_even_after(hours: f64) -> Self {
        let mut policy = Policy::default();
        policy.prices.storage_per_gb_month = 0.02 * 720.0 / hours;
        Self::new(policy)
    }

    fn new(policy: Policy) -> Self {
        Self {
            guests: Guests::default(),
            policy,
            now: Instant::now(),
            held: HashSet::new(),
            file_bytes: MAX_KEPT_WRITE_BYTES,
        }
    }

    /// Whether the file is kept.
    fn read(&mut self, file: usize, sequence: u64) -> bool {
        self.visit(file, sequence, |guests, visit, policy, now| {
            guests.handle_read(visit, policy, now).keep
        })
    }

    fn write(&mut self, file: usize, sequence: u64) -> bool {
        self.visit(file, sequence, Guests::handle_write)
    }

    fn visit(
        &mut self,
        file: usize,
        sequence: u64,
        handle: impl FnOnce(&mut Guests, Visit, &Policy, Instant) -> bool,
    ) -> bool {
        let path = format!("b/{file}").parse().unwrap();
        let version = WriteId { session: Session { node: NodeId(0), number: 0 }, sequence };
        let refetch_dollars = 0.02 * self.file_bytes as f64 / 1e9;
        let visit = Visit { path: &path, version, bytes: self.file_bytes, refetch_dollars };
        let keep = handle(&mut self.guests, visit, &self.policy, self.now);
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
    let mut host = Host::breaking_even_after(10.0);
    assert!(host.read(0, 0));
    assert_eq!([host.wait(5 * HOUR), host.wait(6 * HOUR)], [1, 0]);
}

#[test]
fn no_guest_stays_idle_for_longer_than_memory_even_if_storage_is_free() {
    let mut policy = Policy::default();
    (policy.tuning.memory, policy.prices.storage_per_gb_month) = (Duration::from_secs(45), 0.0);
    let mut host = Host::new(policy);
    for _ in 0..3 {
        assert!(host.read(0, 0));
        assert_eq!(host.wait(Duration::from_secs(44)), 1);
    }
    assert_eq!(host.wait(Duration::from_secs(1)), 0);
    assert!(host.guests.files.is_empty() && host.guests.birthdays.is_empty());
}

#[test]
fn a_long_scan_is_not_kept_but_what_is_read_twice_is() {
    let mut host = Host::breaking_even_after(110.0);
    host.policy.tuning.memory = 100 * HOUR;
    (0..10_000).for_each(|file| _ = host.read(file, 0));
    host.wait(100 * HOUR);
    (10_000..30_000).for_each(|file| _ = host.read(file, 0));
    assert_eq!(host.wait(HOUR), 0);
    assert!(!host.read(30_000, 0));
    assert!(host.read(30_000, 0));
    assert_eq!(host.wait(99 * HOUR), 1);
}

#[test]
fn daily_reads_keep_a_file_overnight_only_if_that_is_cheaper_than_fetching_it() {
    assert_eq!(Host::breaking_even_after(36.0).read_daily(|_| 0), 20);
    assert_eq!(Host::breaking_even_after(16.0).read_daily(|_| 0), 0);
}

#[test]
fn a_file_that_is_replaced_before_each_read_is_not_kept_for_the_next() {
    assert_eq!(Host::breaking_even_after(36.0).read_daily(|day| day), 0);
}

#[test]
fn a_write_is_kept_only_if_it_is_small_and_the_file_was_read_lately() {
    let mut host = Host::new(Policy::default());
    assert!(!host.write(0, 0));
    host.read(0, 0);
    let daily = (1..10).map(|day| {
        host.wait(23 * HOUR);
        host.write(0, day)
    });
    assert_eq!(daily.take_while(|&is_kept| is_kept).count(), 7);

    host.read(1, 0);
    host.file_bytes += 1;
    assert!(!host.write(1, 1));
}

#[test]
fn a_full_table_turns_new_files_away_until_it_has_made_room() {
    let mut host = Host::new(Policy::default());
    let kept = (0..=MAX_FILES).filter(|&file| host.read(file, 0)).count();
    assert_eq!((kept, host.wait(Duration::ZERO)), (MAX_FILES, CROWDED_FILES));
    assert!(host.read(MAX_FILES, 0));
}
