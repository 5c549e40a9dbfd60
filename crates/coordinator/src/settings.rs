//! What an operator can set on a coordinator. `docs/settings.md` describes each.

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use isobar_proto::{Address, Route};
use isobar_types::{BadSetting, Label, Policy, Prices, Timing, Tuning};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub name: Label,
    pub data_dir: PathBuf,
    #[serde(default = "default_listen")]
    pub listen: SocketAddr,
    #[serde(default)]
    pub insecure: bool,
    pub advertise: Option<Address>,
    /// Wait to be added to a running group, and never found one.
    #[serde(default)]
    pub join: bool,
    /// Log entries between snapshots.
    #[serde(default = "Settings::default_snapshot_every")]
    pub snapshot_every: u64,
    /// The founders, this one included. Empty if it is alone.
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
        self.policy().check()
    }
}
