//! The meter's estimates of steady and changing demand.

use std::time::Duration;

use super::*;

/// Reads one group through a meter, and keeps the estimates that it reports.
struct Reader {
    meter: Meter,
    tuning: Tuning,
    now: Instant,
    random: fastrand::Rng,
    reported: Vec<Demand>,
}

impl Reader {
    fn new(seed: u64) -> Self {
        let tuning = Tuning {
            patience: Duration::from_secs(2),
            memory: Duration::from_hours(1),
            ..Tuning::default()
        };
        let random = fastrand::Rng::with_seed(seed);
        Self { meter: Meter::default(), tuning, now: Instant::now(), random, reported: Vec::new() }
    }

    /// Reads at Poisson times, and returns the estimate at the end.
    fn read(&mut self, rate: f64, seconds: u32) -> Demand {
        for _ in 0..seconds {
            let mut at = 0.0;
            while {
                at -= (1.0 - self.random.f64()).ln() / rate;
                at < 1.0
            } {
                let request = Request { chunks: 1, bytes: 4096 };
                self.meter.record_read(
                    "b/".parse().unwrap(),
                    request,
                    self.now + Duration::from_secs_f64(at),
                );
            }
            self.now += Duration::from_secs(1);
            self.meter.review(&self.tuning, self.now);
            self.reported.extend(self.meter.take_changes(9).into_iter().map(|(_, demand)| demand));
        }
        self.reported.last().copied().unwrap_or_default()
    }
}

#[test]
fn a_steady_rate_is_measured_closely_and_seldom_reported() {
    for seed in 0..20 {
        let mut reader = Reader::new(seed);
        let reads = reader.read(25.0, 600).reads;
        assert!((reads.accesses / 25.0 - 1.0).abs() < 0.05, "seed {seed}: {reads:?}");
        assert!((reads.bytes / reads.accesses - 4096.0).abs() < 1e-6);
        assert!(reader.reported.len() < 25, "seed {seed}: {} reports", reader.reported.len());
    }
}

#[test]
fn what_the_planner_expects_of_a_steady_rate_is_final_after_one_memory() {
    let changes_later = |&seed: &u64| {
        let mut reader = Reader::new(seed);
        reader.tuning.memory = Duration::from_secs(45);
        let rate = 2.0 + seed as f64 / 100.0;
        let settled = reader.read(rate, 47).expected_reads();
        reader.read(rate, 90).expected_reads() != settled
    };
    // Only a run of luck that passes for a change of rate may do it.
    let changed = (0..400).filter(changes_later).count();
    assert!(changed <= 4, "{changed} of 400");
}

#[test]
fn a_change_is_seen_within_seconds_however_long_the_old_rate_lasted() {
    for seed in 0..20 {
        let mut reader = Reader::new(seed);
        reader.read(25.0, 300);
        let faster = reader.read(100.0, 4).reads.accesses;
        assert!((70.0..130.0).contains(&faster), "seed {seed}: {faster}");
        assert_eq!(reader.read(1e-9, 3).reads, Flow::default());
    }
}

#[test]
fn reads_are_remembered_after_they_stop_and_then_forgotten() {
    let mut reader = Reader::new(0);
    reader.read(25.0, 10);
    assert!(reader.read(1e-9, 3000).lasting_reads.bytes > 0.0);
    assert_eq!(reader.read(1e-9, 700), Demand::default());
    assert!(reader.meter.groups.is_empty());
}

#[test]
fn one_large_download_is_not_a_rate() {
    let mut reader = Reader::new(0);
    reader.meter.record_read(
        "b/".parse().unwrap(),
        Request { chunks: 512, bytes: 2 << 30 },
        reader.now,
    );
    reader.read(1e-9, 10);
    assert!(!reader.reported.is_empty() && !reader.reported.iter().any(Demand::is_busy));
}

#[test]
fn a_burst_of_first_reads_is_expected_only_once_more_and_starts_no_rounds() {
    let mut reader = Reader::new(0);
    for _ in 0..16 {
        let request = Request { chunks: 1, bytes: 4096 };
        reader.meter.record_first_read("b/".parse().unwrap(), request, reader.now);
    }
    let demand = reader.read(1e-9, 1);
    let expected = demand.first_reads.accesses * reader.tuning.horizon.as_secs_f64();
    assert!((expected - 16.0).abs() < 1e-6, "{demand:?}");
    assert_eq!(demand, Demand { first_reads: demand.first_reads, ..Demand::default() });
}

#[test]
fn rates_are_pooled_only_if_chance_explains_their_differences() {
    let pooled = |rates: [f64; 3]| {
        let mut flows =
            rates.map(|rate| Flow { accesses: rate, bytes: rate, requests: 10.0 * rate });
        pool(&mut flows);
        flows.map(|flow| flow.accesses.round())
    };
    assert_eq!(pooled([23.0, 27.0, 0.0]), [25.0, 25.0, 0.0]);
    assert_eq!(pooled([15.0, 35.0, 0.0]), [15.0, 35.0, 0.0]);
}

#[test]
fn a_drift_too_slow_to_pass_for_a_change_is_still_followed() {
    for seed in 0..20 {
        let mut reader = Reader::new(seed);
        reader.tuning.memory = Duration::from_secs(45);
        let ramp = (200..=350).map(|tenths| reader.read(f64::from(tenths) / 10.0, 10).reads);
        let reads = ramp.fold(Flow::default(), |_, reads| reads);
        assert!((reads.accesses / 35.0 - 1.0).abs() < 0.2, "seed {seed}: {reads:?}");
    }
}
