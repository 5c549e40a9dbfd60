//! How often nodes and sites fail, and how soon they are back, estimated from their history.
//!
//! The configured figures count as one observation each. The fleet's history corrects them, and each
//! member's own corrects the fleet's, so that one outage does not condemn a node and many do.
//!
//! These estimators are ours. They supply the chances of failure to `planner`, and the rate of loss to
//! `durability`.

use isobar_types::{History, Tuning};

/// The fleet's rate counts for this many outages in the estimate for one member. On real servers, a
/// member's own few outages said little about its next, and lower weights predicted worse.
const FLEET_WEIGHT: f64 = 8.0;

/// The configured fraction of outages that lose data counts for this many of them.
const LOSS_PRIOR_OUTAGES: f64 = 20.0;

/// Says how often a node or a site fails, and for how long.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hazard {
    pub failures_per_second: f64,
    /// The geometric mean. Outages are long-tailed, and their plain mean says little about the next one.
    pub typical_outage_seconds: f64,
}

/// Holds the failure rates of the whole fleet, from which each member's are estimated.
#[derive(Clone, Copy, Debug)]
pub struct Reliability {
    pub fleet: Hazard,
    /// For one node: failures a second from which its data does not come back.
    pub losses_per_second: f64,
}

impl Hazard {
    pub fn prior(tuning: &Tuning) -> Self {
        Self {
            failures_per_second: tuning.time_between_failures.as_secs_f64().recip(),
            typical_outage_seconds: tuning.time_to_recover.as_secs_f64(),
        }
    }

    /// The chances of failing, and of recovering, within `seconds`. They are the planner's P_f and P_r
    /// (Ros Perán, equation 4.3).
    pub(crate) fn chances(self, seconds: f64) -> (f64, f64) {
        (
            -(-self.failures_per_second * seconds).exp_m1(),
            1.0 - 0.5f64.powf(seconds / self.typical_outage_seconds),
        )
    }

    fn corrected(self, weight: f64, history: &History) -> Self {
        let log_outage = self.typical_outage_seconds.ln() + history.log_outage_seconds;
        Self {
            failures_per_second: (weight + f64::from(history.outages))
                / (weight / self.failures_per_second + history.up_seconds),
            typical_outage_seconds: (log_outage / (1.0 + f64::from(history.recoveries))).exp(),
        }
    }
}

impl Reliability {
    pub fn new<'a>(histories: impl IntoIterator<Item = &'a History>, tuning: &Tuning) -> Self {
        let all = histories.into_iter().fold(History::default(), |all, one| History {
            up_seconds: all.up_seconds + one.up_seconds,
            outages: all.outages + one.outages,
            losses: all.losses + one.losses,
            recoveries: all.recoveries + one.recoveries,
            log_outage_seconds: all.log_outage_seconds + one.log_outage_seconds,
            down_seconds: None,
        });
        let fleet = Hazard::prior(tuning).corrected(1.0, &all);
        let lost = (tuning.loss_fraction * LOSS_PRIOR_OUTAGES + f64::from(all.losses))
            / (LOSS_PRIOR_OUTAGES + f64::from(all.outages));
        Self { fleet, losses_per_second: fleet.failures_per_second * lost.min(1.0) }
    }

    pub fn of(&self, history: &History) -> Hazard {
        self.fleet.corrected(FLEET_WEIGHT, history)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::SECONDS_PER_DAY as DAY;

    /// Up for `up_days` before each outage.
    fn history(up_days: f64, outage_days: &[f64]) -> History {
        let mut history = History::default();
        for &days in outage_days {
            history.elapse(up_days * DAY);
            history.fail(0.0);
            history.elapse(days * DAY);
            history.recover();
        }
        history
    }

    #[test]
    fn with_no_history_the_estimate_is_the_prior() {
        let reliability = Reliability::new([], &Tuning::default());
        let hazard = reliability.of(&History::default());
        let days = [
            hazard.failures_per_second.recip(),
            hazard.typical_outage_seconds,
            reliability.losses_per_second.recip(),
        ];
        assert_eq!(days.map(|seconds| (seconds / DAY).round()), [180.0, 1.0, 3600.0]);
    }

    #[test]
    fn a_flaky_node_stands_out_and_one_endless_outage_does_not_skew_it() {
        let mut outages = vec![0.1; 50];
        outages[0] = 300.0;
        let (flaky, sound) = (history(5.0, &outages), history(500.0, &[1.0]));
        let reliability = Reliability::new([&flaky, &sound, &sound], &Tuning::default());
        let days_between = |history| reliability.of(history).failures_per_second.recip() / DAY;
        // The fleet fails every 27 days.
        assert_eq!([&flaky, &sound].map(|history| days_between(history).round()), [8.0, 80.0]);
        assert!(reliability.of(&flaky).typical_outage_seconds < 0.13 * DAY);
    }

    #[test]
    fn outages_that_lose_nothing_hardly_shorten_the_life_of_data_and_losses_do() {
        let years = |history: History| {
            Reliability::new([&history], &Tuning::default()).losses_per_second.recip()
                / (365.0 * DAY)
        };
        let harmless = history(30.0, &[1.0; 100]);
        assert!(years(harmless) > 9.0);
        assert!(years(History { losses: 20, ..harmless }) < 1.0);
    }
}
