//! Measurements that hold still until they really change, so that rounds have a fixed point to find.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

/// Estimates the round-trip time to one peer as the least of recent probes, since all noise is delay.
#[derive(Clone, Debug, Default)]
pub struct RoundTrip {
    samples: VecDeque<Duration>,
    held: Option<Duration>,
}

impl RoundTrip {
    /// Minutes of probes, so that a busy spell at either end is not taken for a longer link.
    const SAMPLES: usize = 300;

    /// On a busy host few pings get through without waiting for a core. A least that is still falling
    /// would move data once for the noise and again to undo that, so the first probes are bursts.
    const BURSTS: usize = 20;
    const BURST_PINGS: usize = 8;

    /// A peer that finds the link shorter by more than this has another route.
    const MOST_NOISE: Duration = Duration::from_millis(5);

    /// How many pings, one after another, the next sample should be the least of.
    pub fn pings_wanted(&self) -> usize {
        if self.samples.len() < Self::BURSTS { Self::BURST_PINGS } else { 1 }
    }

    pub fn record(&mut self, sample: Duration) {
        if self.samples.len() == Self::SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
        let least = self.samples.iter().copied().fold(sample, Duration::min);
        let unchanged = |held: &Duration| {
            (held.saturating_sub(Duration::from_micros(100))
                ..=held.mul_f64(1.2) + Duration::from_millis(1))
                .contains(&least)
        };
        self.held = self.held.filter(unchanged).or(Some(least));
    }

    /// Takes a sample that the peer made from its end. A busy node is slow to notice the answers to its
    /// own pings for many seconds together, while it still answers those of others promptly.
    pub fn record_from_peer(&mut self, sample: Duration) {
        let lead = self.held.and_then(|held| held.checked_sub(sample));
        if lead.is_some_and(|lead| lead <= Self::MOST_NOISE) {
            self.record(sample);
        }
    }

    pub fn get(&self) -> Option<Duration> {
        self.held
    }
}

/// Estimates how many short reads a second a node's disk can serve.
#[derive(Clone, Debug)]
pub struct ServiceRate {
    units: f64,
    busy_seconds: f64,
    updated: Instant,
    held: f64,
}

impl ServiceRate {
    /// A longer read counts as several, or a node that serves long reads would look slow.
    const UNIT_BYTES: u32 = 64 << 10;
    /// A node that serves nothing drifts back to this, so that one bad spell does not shun it for ever.
    const PRIOR_RATE: f64 = 5000.0;
    const PRIOR_UNITS: f64 = 100.0;
    const MEMORY_SECONDS: f64 = 60.0;

    pub fn new(now: Instant) -> Self {
        Self { units: 0.0, busy_seconds: 0.0, updated: now, held: Self::PRIOR_RATE }
    }

    pub fn record(&mut self, bytes: u32, took: Duration) {
        let units = f64::from(bytes.div_ceil(Self::UNIT_BYTES).max(1));
        self.units += units;
        // One stall says little about the disk. A disk that is always slow still pulls the estimate down.
        self.busy_seconds += took.as_secs_f64().min(10.0 * units / self.held);
    }

    pub fn get(&mut self, now: Instant) -> f64 {
        let kept = (-now.saturating_duration_since(self.updated).as_secs_f64()
            / Self::MEMORY_SECONDS)
            .exp();
        (self.units, self.busy_seconds, self.updated) =
            (self.units * kept, self.busy_seconds * kept, now);
        let rate = (self.units + Self::PRIOR_UNITS)
            / (self.busy_seconds + Self::PRIOR_UNITS / Self::PRIOR_RATE);
        if !(0.7..1.0 / 0.7).contains(&(rate / self.held)) {
            self.held = rate;
        }
        self.held
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_trip_ignores_jitter_and_follows_a_longer_route() {
        let mut gauge = RoundTrip::default();
        let mut probe = |milliseconds: &[u64]| {
            milliseconds.iter().for_each(|&sample| gauge.record(Duration::from_millis(sample)));
            gauge.get().unwrap().as_millis()
        };
        assert_eq!(probe(&[70, 50, 400]), 50);
        assert_eq!(probe(&[53; 400]), 50);
        assert_eq!(probe(&[90; 200]), 50);
        assert_eq!(probe(&[90; 200]), 90);
    }

    #[test]
    fn a_peers_samples_take_out_noise_but_not_a_longer_route() {
        let after = |own, peers| {
            let mut gauge = RoundTrip::default();
            gauge.record(Duration::from_millis(own));
            (0..400).for_each(|_| gauge.record_from_peer(Duration::from_millis(peers)));
            gauge.get().unwrap().as_millis()
        };
        assert_eq!([after(4, 1), after(1, 4), after(40, 1)], [1, 1, 40]);
    }

    #[test]
    fn pings_come_in_bursts_only_while_the_peer_is_new() {
        let mut gauge = RoundTrip::default();
        let pings = [(); 22].map(|()| {
            let wanted = gauge.pings_wanted();
            gauge.record(Duration::from_millis(1));
            wanted
        });
        assert_eq!((pings[0], pings[19], pings[20]), (8, 8, 1));
    }

    #[test]
    fn a_slow_disk_is_measured_as_slow() {
        let start = Instant::now();
        let mut gauge = ServiceRate::new(start);
        let mut rate = 0.0;
        for second in 0..120 {
            (0..50).for_each(|_| gauge.record(4096, Duration::from_millis(10)));
            rate = gauge.get(start + Duration::from_secs(second));
        }
        assert!((100.0..150.0).contains(&rate), "{rate}");
    }
}
