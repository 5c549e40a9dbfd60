//! The cluster-wide settings.

use std::time::Duration;

use isobar_types::{Method, Policy, Prices, Timing, Tuning};

use super::fields::Malformed;
use crate::v1;

impl From<Policy> for v1::Policy {
    fn from(Policy { prices, timing, tuning }: Policy) -> Self {
        let milliseconds = |time: Duration| time.as_millis() as u64;
        let method = match tuning.method {
            Method::Newton => v1::policy::Method::Newton,
            Method::Gradient => v1::policy::Method::Gradient,
        };
        Self {
            storage_per_gb_month: prices.storage_per_gb_month,
            transfer_per_gb: prices.transfer_per_gb,
            move_per_gb: prices.move_per_gb,
            waiting_per_second: prices.waiting_per_second,
            restore_per_gb: prices.restore_per_gb,
            heartbeat_ms: milliseconds(timing.heartbeat),
            lease_ms: milliseconds(timing.lease),
            dead_after_ms: milliseconds(timing.dead_after),
            reclaim_after_ms: milliseconds(timing.reclaim_after),
            method: method.into(),
            step: tuning.step,
            tolerance: tuning.tolerance,
            round_ms: milliseconds(tuning.round),
            patience_ms: milliseconds(tuning.patience),
            horizon_ms: milliseconds(tuning.horizon),
            memory_ms: milliseconds(tuning.memory),
            time_between_failures_ms: milliseconds(tuning.time_between_failures),
            time_to_recover_ms: milliseconds(tuning.time_to_recover),
            loss_fraction: tuning.loss_fraction,
            time_to_replace_ms: milliseconds(tuning.time_to_replace),
            growth_horizon_ms: milliseconds(tuning.growth_horizon),
        }
    }
}

impl TryFrom<v1::Policy> for Policy {
    type Error = Malformed;

    fn try_from(wire: v1::Policy) -> Result<Self, Malformed> {
        let time = Duration::from_millis;
        let prices = Prices {
            storage_per_gb_month: wire.storage_per_gb_month,
            transfer_per_gb: wire.transfer_per_gb,
            move_per_gb: wire.move_per_gb,
            waiting_per_second: wire.waiting_per_second,
            restore_per_gb: wire.restore_per_gb,
        };
        let timing = Timing {
            heartbeat: time(wire.heartbeat_ms),
            lease: time(wire.lease_ms),
            dead_after: time(wire.dead_after_ms),
            reclaim_after: time(wire.reclaim_after_ms),
        };
        let tuning = Tuning {
            method: match wire.method() {
                v1::policy::Method::Newton => Method::Newton,
                v1::policy::Method::Gradient => Method::Gradient,
            },
            step: wire.step,
            tolerance: wire.tolerance,
            round: time(wire.round_ms),
            patience: time(wire.patience_ms),
            horizon: time(wire.horizon_ms),
            memory: time(wire.memory_ms),
            time_between_failures: time(wire.time_between_failures_ms),
            time_to_recover: time(wire.time_to_recover_ms),
            loss_fraction: wire.loss_fraction,
            time_to_replace: time(wire.time_to_replace_ms),
            growth_horizon: time(wire.growth_horizon_ms),
        };
        let policy = Self { prices, timing, tuning };
        policy.check().map(|()| policy).map_err(|_| Malformed::Field("policy"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_policy_crosses_the_wire_unchanged_and_an_absurd_one_is_refused() {
        let policy = Policy {
            tuning: Tuning { method: Method::Gradient, ..Tuning::default() },
            ..Policy::default()
        };
        assert_eq!(Policy::try_from(v1::Policy::from(policy)).unwrap(), policy);
        assert!(Policy::try_from(v1::Policy { step: f64::NAN, ..policy.into() }).is_err());
    }
}
