//! Seeds and comparisons that the tests share.

use fastrand::Rng;

/// Runs `check` once for each seed, and names the seed that fails.
pub(crate) fn for_seeds(count: u64, check: impl Fn(&mut Rng)) {
    /// Prints its seed if a panic drops it.
    struct SeedGuard(u64);
    impl Drop for SeedGuard {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed with seed {}", self.0);
            }
        }
    }
    for seed in 0..count {
        let _guard = SeedGuard(seed);
        check(&mut Rng::with_seed(seed));
    }
}

#[track_caller]
pub(crate) fn assert_close(got: f64, want: f64, tolerance: f64) {
    assert!((got - want).abs() <= tolerance * want.abs() + 1e-13, "got {got}, want {want}");
}

/// Checks that `want` is within 4.5 standard errors of the mean of the samples.
#[track_caller]
pub(crate) fn assert_sampled(samples: &[f64], want: f64) {
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
    let error = squares.sqrt() / count;
    assert!((mean - want).abs() <= 4.5 * error + 1e-9, "sampled {mean} ± {error}, want {want}");
}
