//! A node's free space, shared among the buckets that grow on it.
//!
//! Equation numbers refer to Mendelson, Pliskin and Yechiali, *Optimal Storage Allocation for Serial
//! Files* (1979). A bucket stands for one of their files, and a write or a deletion for a transaction.
//! Their files never shrink and their moments are given; ours are measured, net of deletions.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use isobar_model::space::{self, Growth};
use isobar_types::BucketName;

/// Room is kept for the mean growth and this many standard deviations.
const DEVIATIONS: f64 = 3.0;

/// Forecasts each bucket's growth on one node, and reserves room for it. The sums fade over the
/// horizon, so those that describe the last horizon are the forecast for the next.
pub struct GrowthBudget {
    buckets: BTreeMap<BucketName, BucketGrowth>,
    /// Writes and deletions, of all buckets.
    transactions: f64,
    watched_seconds: f64,
    updated: Instant,
}

/// Sums one bucket's recent writes and deletions.
#[derive(Default)]
struct BucketGrowth {
    /// The sums of the amounts added, less those deleted, and of the squares of those added.
    bytes: f64,
    squares: f64,
    /// What is left of its part of the room.
    allotted: f64,
}

impl BucketGrowth {
    /// The space at which the score of equation 9 is `DEVIATIONS`. The sum of squares stands for the
    /// variance, because the number of writes is random too.
    fn need(&self) -> f64 {
        self.bytes.max(0.0) + DEVIATIONS * self.squares.sqrt()
    }
}

impl GrowthBudget {
    pub fn new(now: Instant) -> Self {
        Self { buckets: BTreeMap::new(), transactions: 0.0, watched_seconds: 0.0, updated: now }
    }

    /// Counts a write. Returns whether its bucket has outgrown its part, and it is time to reorganise.
    pub fn record_write(&mut self, bucket: BucketName, bytes: u64) -> bool {
        let (growth, bytes) = (self.buckets.entry(bucket).or_default(), bytes as f64);
        self.transactions += 1.0;
        growth.bytes += bytes;
        growth.squares += bytes * bytes;
        growth.allotted -= bytes;
        growth.allotted < 0.0
    }

    /// Room that comes free is not growth, or a bucket that is only overwritten would seem to need the whole disk.
    pub fn record_deletion(&mut self, bucket: &BucketName, bytes: u64) {
        if let Some(growth) = self.buckets.get_mut(bucket) {
            self.transactions += 1.0;
            growth.bytes -= bytes as f64;
            growth.allotted += bytes as f64;
        }
    }

    pub fn advance(&mut self, horizon: Duration, now: Instant) {
        let horizon = horizon.as_secs_f64();
        let kept = (-now.saturating_duration_since(self.updated).as_secs_f64() / horizon).exp();
        self.updated = now;
        self.transactions *= kept;
        self.watched_seconds = kept * self.watched_seconds + (1.0 - kept) * horizon;
        self.buckets.retain(|_, growth| {
            growth.bytes *= kept;
            growth.allotted *= kept;
            // The squares decay twice as fast, so that the deviation decays as the mean does.
            growth.squares *= kept * kept;
            growth.need() >= 1.0
        });
    }

    /// Shares out the room that growth needs, or all that is free if that is less.
    ///
    /// The parts solve equation 8, by the model's `exact` rule in place of equation 13.
    pub fn allot(&mut self, free_bytes: u64) {
        let transactions = self.transactions.max(1.0);
        let file = |growth: &BucketGrowth| {
            let mean = growth.bytes.max(0.0) / transactions;
            space::File::Direct(Growth {
                mean,
                variance: (growth.squares / transactions - mean * mean).max(0.0),
            })
        };
        let total = self.reserved_bytes().min(free_bytes) as f64;
        let problem = space::Problem {
            total,
            transactions,
            files: self.buckets.values().map(file).collect(),
        };
        // With no room or no growth there is nothing to share.
        let parts = problem.solve().map(|solution| solution.exact.space).unwrap_or_default();
        for (index, growth) in self.buckets.values_mut().enumerate() {
            growth.allotted = parts.get(index).copied().unwrap_or(0.0);
        }
    }

    /// What optional copies must leave free. It may be more than there is.
    pub fn reserved_bytes(&self) -> u64 {
        self.buckets.values().map(BucketGrowth::need).sum::<f64>() as u64
    }

    pub fn allotments(&self) -> impl Iterator<Item = (&BucketName, u64)> {
        self.buckets.iter().map(|(bucket, growth)| (bucket, growth.allotted as u64))
    }

    /// How fast all buckets grow together, net of deletions.
    pub fn growth_bytes_per_second(&self) -> f64 {
        let bytes: f64 = self.buckets.values().map(|growth| growth.bytes).sum();
        if bytes > 0.0 { bytes / self.watched_seconds.max(1.0) } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HORIZON: Duration = Duration::from_secs(100);

    fn bucket(name: &str) -> BucketName {
        name.parse().unwrap()
    }

    /// Runs `each_second` for ten horizons.
    fn watch(mut each_second: impl FnMut(&mut GrowthBudget, u64)) -> GrowthBudget {
        let start = Instant::now();
        let mut budget = GrowthBudget::new(start);
        for second in 1..=1000 {
            budget.advance(HORIZON, start + Duration::from_secs(second));
            each_second(&mut budget, second);
        }
        budget
    }

    #[test]
    fn of_two_buckets_that_grow_equally_fast_the_burstier_gets_more_room() {
        let mut budget = watch(|budget, second| {
            budget.record_write(bucket("steady"), 1000);
            if second % 20 == 10 {
                budget.record_write(bucket("bursty"), 20_000);
            }
        });
        assert!((budget.growth_bytes_per_second() / 2000.0 - 1.0).abs() < 0.02);
        budget.allot(250_000);
        let parts: Vec<u64> = budget.allotments().map(|(_, bytes)| bytes).collect();
        assert!(
            parts[0] > parts[1]
                && parts[1] > 100_000
                && (249_990..=250_000).contains(&(parts[0] + parts[1])),
            "{parts:?}"
        );
        assert!(
            !budget.record_write(bucket("steady"), parts[1])
                && budget.record_write(bucket("steady"), 2)
        );
    }

    #[test]
    fn overwriting_is_not_growth_and_past_growth_is_forgotten() {
        let overwritten = watch(|budget, _| {
            budget.record_write(bucket("b"), 1000);
            budget.record_deletion(&bucket("b"), 1000);
        });
        assert!(
            overwritten.growth_bytes_per_second() == 0.0 && overwritten.reserved_bytes() < 25_000
        );
        let once = watch(|budget, second| {
            if second == 1 {
                budget.record_write(bucket("b"), 1000);
            }
        });
        assert_eq!(once.reserved_bytes(), 0);
    }

    #[test]
    fn a_steadily_growing_bucket_seldom_needs_a_reorganisation() {
        let mut reorganisations = 0;
        watch(|budget, _| {
            if budget.record_write(bucket("b"), 1000) {
                budget.allot(u64::MAX);
                reorganisations += 1;
            }
        });
        assert!((5..20).contains(&reorganisations), "{reorganisations}");
    }
}
