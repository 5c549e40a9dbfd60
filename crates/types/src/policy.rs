//! Cluster-wide settings. The coordinator reads them and hands them to every node.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// All the cluster-wide settings.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Policy {
    pub prices: Prices,
    pub timing: Timing,
    pub tuning: Tuning,
}

/// The `[prices]` settings, in dollars. Only their ratios matter to placement.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Prices {
    pub storage_per_gb_month: f64,
    /// The price of traffic between sites. Traffic within a site is free.
    pub transfer_per_gb: f64,
    /// The disk and network work of moving data, even within a site.
    pub move_per_gb: f64,
    pub waiting_per_second: f64,
    /// The price of bringing back from elsewhere a group whose every copy has failed. The default
    /// is low enough to leave durability to the bucket's minimum.
    pub restore_per_gb: f64,
}

impl Default for Prices {
    fn default() -> Self {
        Self {
            storage_per_gb_month: 0.023,
            transfer_per_gb: 0.02,
            move_per_gb: 0.002,
            waiting_per_second: 1e-4,
            restore_per_gb: 0.05,
        }
    }
}

/// The `[timing]` settings, which govern heartbeats, leases and deletion.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timing {
    #[serde(with = "humantime_serde")]
    pub heartbeat: Duration,
    /// How long a node may answer reads from its cache of the catalog without a new heartbeat.
    #[serde(with = "humantime_serde")]
    pub lease: Duration,
    /// The silence after which a node's copies are replaced.
    #[serde(with = "humantime_serde")]
    pub dead_after: Duration,
    /// How long a chunk outlives its record, so that reads under way can finish.
    #[serde(with = "humantime_serde")]
    pub reclaim_after: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            heartbeat: Duration::from_secs(1),
            lease: Duration::from_secs(5),
            dead_after: Duration::from_mins(5),
            reclaim_after: Duration::from_mins(2),
        }
    }
}

/// How rounds step towards the best shares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub enum Method {
    #[default]
    Newton,
    Gradient,
}

impl TryFrom<String> for Method {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "newton" => Ok(Self::Newton),
            "gradient" => Ok(Self::Gradient),
            _ => Err(format!("{text:?} is neither newton nor gradient")),
        }
    }
}

/// The `[placement]` settings, which govern rounds, the planner and its estimates.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    pub method: Method,
    /// The share that `gradient` moves per unit of difference between marginals, as a fraction of
    /// their mean.
    pub step: f64,
    /// Rounds have converged when marginals differ by less than this fraction of their mean.
    pub tolerance: f64,
    #[serde(with = "humantime_serde")]
    pub round: Duration,
    /// How long a better placement must stay better before bytes move.
    #[serde(with = "humantime_serde")]
    pub patience: Duration,
    /// A move must repay its cost within this time.
    #[serde(with = "humantime_serde")]
    pub horizon: Duration,
    /// How long demand is remembered, and so how long an idle optional copy is kept.
    #[serde(with = "humantime_serde")]
    pub memory: Duration,
    #[serde(with = "humantime_serde")]
    pub time_between_failures: Duration,
    #[serde(with = "humantime_serde")]
    pub time_to_recover: Duration,
    /// The fraction of failures that lose the node's data. Like the two times above, it is only
    /// where the estimate starts.
    pub loss_fraction: f64,
    /// How long a lost node takes to replace, which is how long repair takes when no node is spare.
    #[serde(with = "humantime_serde")]
    pub time_to_replace: Duration,
    /// Nodes keep room for as much growth as they have seen in about this long.
    #[serde(with = "humantime_serde")]
    pub growth_horizon: Duration,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            method: Method::default(),
            step: 0.2,
            tolerance: 1e-3,
            round: Duration::from_secs(1),
            patience: Duration::from_secs(30),
            horizon: Duration::from_hours(1),
            memory: Duration::from_hours(7 * 24),
            time_between_failures: Duration::from_hours(180 * 24),
            time_to_recover: Duration::from_hours(24),
            loss_fraction: 0.05,
            time_to_replace: Duration::from_hours(7 * 24),
            growth_horizon: Duration::from_hours(24),
        }
    }
}

/// A setting whose value is out of range, with what is required of it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{name}` {requirement}")]
pub struct BadSetting {
    name: String,
    requirement: &'static str,
}

impl BadSetting {
    pub fn new(name: &str, requirement: &'static str) -> Self {
        Self { name: name.into(), requirement }
    }

    pub fn unless(holds: bool, name: &str, requirement: &'static str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(name, requirement)) }
    }

    pub fn unless_price(price: f64, name: &str) -> Result<(), Self> {
        Self::unless(price.is_finite() && price >= 0.0, name, "must be a price of zero or more")
    }
}

impl Policy {
    pub fn check(&self) -> Result<(), BadSetting> {
        let Self { prices, timing, tuning } = self;
        for (name, price) in [
            ("prices.storage_per_gb_month", prices.storage_per_gb_month),
            ("prices.transfer_per_gb", prices.transfer_per_gb),
            ("prices.move_per_gb", prices.move_per_gb),
            ("prices.waiting_per_second", prices.waiting_per_second),
            ("prices.restore_per_gb", prices.restore_per_gb),
        ] {
            BadSetting::unless_price(price, name)?;
        }
        let sensible = Duration::from_millis(10)..=Duration::from_hours(100 * 366 * 24);
        for (name, time) in [
            ("timing.heartbeat", timing.heartbeat),
            ("timing.dead_after", timing.dead_after),
            ("timing.reclaim_after", timing.reclaim_after),
            ("placement.round", tuning.round),
            ("placement.patience", tuning.patience),
            ("placement.horizon", tuning.horizon),
            ("placement.memory", tuning.memory),
            ("placement.time_between_failures", tuning.time_between_failures),
            ("placement.time_to_recover", tuning.time_to_recover),
            ("placement.time_to_replace", tuning.time_to_replace),
            ("placement.growth_horizon", tuning.growth_horizon),
        ] {
            BadSetting::unless(
                sensible.contains(&time),
                name,
                "must be between 10ms and 100 years",
            )?;
        }
        for (name, fraction) in [
            ("placement.step", tuning.step),
            ("placement.tolerance", tuning.tolerance),
            ("placement.loss_fraction", tuning.loss_fraction),
        ] {
            BadSetting::unless(
                fraction > 0.0 && fraction <= 1.0,
                name,
                "must be above 0 and at most 1",
            )?;
        }
        BadSetting::unless(
            (2 * timing.heartbeat..=Timing::MAX_LEASE).contains(&timing.lease),
            "timing.lease",
            "must be at least twice `timing.heartbeat`, and at most 10s",
        )?;
        BadSetting::unless(
            timing.dead_after >= timing.lease,
            "timing.dead_after",
            "must be at least `timing.lease`",
        )
    }
}

impl Timing {
    /// A write may have to outwait a lease, and must do so before its client gives up.
    pub const MAX_LEASE: Duration = Duration::from_secs(10);
}
