//! What an operator can set on a coordinator. `docs/settings.md` describes each.

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use isobar_daemon::{
    Route,
    http::Port,
    security::{ADMIN_KEY_FILE, SecurityError},
};
use isobar_proto::Address;
use isobar_types::{
    AccessKey, BadSetting, Credential, Label, Policy, Prices, Right, Timing, Tuning,
};
use serde::{Deserialize, Serialize};

/// Holds a coordinator's settings file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub name: Label,
    pub data_dir: PathBuf,
    #[serde(default = "default_listen")]
    pub listen: SocketAddr,
    pub tls_dir: Option<PathBuf>,
    #[serde(default)]
    pub insecure: bool,
    pub advertise: Option<Address>,
    /// The port for probes and metrics.
    pub http: Option<Port>,
    /// The file with the first access key. By default it is in `tls_dir`.
    pub key_file: Option<PathBuf>,
    /// Whether it waits to be added to a running group, and never founds one.
    #[serde(default)]
    pub join: bool,
    /// The number of log entries between snapshots.
    #[serde(default = "Settings::default_snapshot_every")]
    pub snapshot_every: u64,
    /// An upload in parts is aborted after this long without a new part.
    #[serde(default = "Settings::default_upload_expiry", with = "humantime_serde")]
    pub upload_expiry: Duration,
    /// After a restore or a rollback, nodes keep the chunks that the catalog does not know for this long.
    #[serde(default = "Settings::default_set_aside_for", with = "humantime_serde")]
    pub set_aside_for: Duration,
    /// The founders, this one included. The list is empty if it is alone.
    #[serde(default)]
    pub members: Vec<Member>,
    #[serde(default)]
    pub routes: Vec<Route>,
    #[serde(default)]
    pub prices: Prices,
    #[serde(default)]
    pub timing: Timing,
    #[serde(default)]
    pub placement: Tuning,
}

/// Names one of the coordinators that start the cluster together.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    pub name: Label,
    pub address: Address,
}

fn default_listen() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 7000).into()
}

impl Settings {
    pub fn default_snapshot_every() -> u64 {
        10_000
    }

    pub fn default_upload_expiry() -> Duration {
        Duration::from_hours(7 * 24)
    }

    pub fn default_set_aside_for() -> Duration {
        Duration::from_hours(7 * 24)
    }

    /// Where others reach this coordinator, if that is known.
    pub(crate) fn address(&self) -> Option<Address> {
        let listed = self
            .members
            .iter()
            .find(|member| member.name == self.name)
            .map(|member| member.address.clone());
        self.advertise.clone().or(listed).or_else(|| {
            Address::try_from(self.listen).ok().filter(|_| !self.listen.ip().is_unspecified())
        })
    }

    /// The key that `isobar init` made, or that an operator who has lost all others has put in its place.
    pub(crate) fn admin_key(&self) -> Result<Option<AccessKey>, SecurityError> {
        let usual = self.tls_dir.as_ref().map(|folder| folder.join(ADMIN_KEY_FILE));
        let Some(path) = self.key_file.clone().or(usual) else {
            return Ok(None);
        };
        let text = std::fs::read_to_string(&path).map_err(|error| error.to_string());
        let credential =
            text.and_then(|text| text.parse::<Credential>().map_err(|error| error.to_string()));
        Ok(Some(AccessKey {
            credential: credential.map_err(|cause| SecurityError(path, cause))?,
            grants: [(None, Right::Admin)].into(),
        }))
    }

    pub(crate) fn policy(&self) -> Policy {
        Policy { prices: self.prices, timing: self.timing, tuning: self.placement }
    }

    pub(crate) fn check(&self) -> Result<(), BadSetting> {
        let names: BTreeSet<_> = self.members.iter().map(|member| &member.name).collect();
        BadSetting::unless(
            names.len() == self.members.len(),
            "members",
            "must all have different names",
        )?;
        BadSetting::unless(
            names.is_empty() || names.contains(&self.name),
            "members",
            "must include this coordinator's `name`",
        )?;
        BadSetting::unless(self.snapshot_every >= 10, "snapshot_every", "must be at least 10")?;
        let sensible = Duration::from_secs(1)..=Duration::from_hours(100 * 366 * 24);
        for (name, time) in
            [("upload_expiry", self.upload_expiry), ("set_aside_for", self.set_aside_for)]
        {
            BadSetting::unless(
                sensible.contains(&time),
                name,
                "must be from a second to 100 years",
            )?;
        }
        self.policy().check()
    }
}
