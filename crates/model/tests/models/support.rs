//! Seeded inputs and comparisons that the tests share.

use fastrand::Rng;

/// Runs `check` once for each seed, and names the seed that fails.
pub(crate) fn for_seeds(count: u64, check: impl Fn(&mut Rng)) {
    struct Witness(u64);
    impl Drop for Witness {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed with seed {}", self.0);
            }
        }
    }
    for seed in 0..count {
        let _witness = Witness(seed);
        check(&mut Rng::with_seed(seed));
    }
}

pub(crate) fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

pub(crate) fn row(rng: &mut Rng, length: usize, low: f64, high: f64) -> Vec<f64> {
    (0..length).map(|_| between(rng, low, high)).collect()
}

#[track_caller]
pub(crate) fn assert_close(got: f64, want: f64, tolerance: f64) {
    assert!((got - want).abs() <= tolerance * want.abs() + 1e-13, "got {got}, want {want}");
}
