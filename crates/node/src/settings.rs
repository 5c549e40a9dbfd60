//! What an operator can set on a node. `docs/settings.md` describes each.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use bytesize::ByteSize;
use isobar_daemon::{Route, http::Port};
use isobar_proto::Address;
use isobar_types::{BadSetting, Label};
use serde::{Deserialize, Serialize};

/// A node's settings file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub name: Label,
    pub site: Option<Label>,
    pub data_dir: PathBuf,
    #[serde(default = "default_listen")]
    pub listen: SocketAddr,
    pub advertise: Option<Address>,
    pub tls_dir: Option<PathBuf>,
    #[serde(default)]
    pub insecure: bool,
    pub coordinators: Vec<Address>,
    pub s3: Option<Port>,
    /// The domains under which buckets are host names, besides `localhost` and the host in `advertise`.
    #[serde(default)]
    pub s3_domains: Vec<String>,
    /// The port for probes, metrics and the web page.
    pub http: Option<Port>,
    pub capacity: Option<ByteSize>,
    /// The most reads that it serves in a second.
    pub max_rate: Option<f64>,
    /// The most requests of clients that may be under way at once.
    #[serde(default = "Settings::default_max_requests")]
    pub max_requests: u32,
    /// The time in which the background scrub reads every chunk once.
    #[serde(default = "Settings::default_scrub_period", with = "humantime_serde")]
    pub scrub_period: Duration,
    #[serde(default)]
    pub links: Vec<LinkOverride>,
    #[serde(default)]
    pub routes: Vec<Route>,
    /// Only a flag sets this, since it is meant for one start.
    #[serde(skip)]
    pub allow_unmounted: bool,
}

/// Figures to use for a link in place of the measured time and the cluster's price.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkOverride {
    /// A node or a site.
    pub to: Label,
    #[serde(default, with = "humantime_serde")]
    pub round_trip: Option<Duration>,
    pub transfer_per_gb: Option<f64>,
}

fn default_listen() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 7100).into()
}

impl Settings {
    pub fn default_max_requests() -> u32 {
        1024
    }

    pub fn default_scrub_period() -> Duration {
        Duration::from_hours(14 * 24)
    }

    pub(crate) fn site(&self) -> &Label {
        self.site.as_ref().unwrap_or(&self.name)
    }

    /// Returns the address at which others reach the node.
    pub(crate) fn check(&self) -> Result<Address, BadSetting> {
        BadSetting::unless(
            !self.coordinators.is_empty(),
            "coordinators",
            "must give at least one address",
        )?;
        let is_rate = |rate: f64| (0.1..=1e9).contains(&rate);
        BadSetting::unless(
            self.max_rate.is_none_or(is_rate),
            "max_rate",
            "must be from 0.1 to a billion reads a second",
        )?;
        let is_roomy = self.capacity.is_none_or(|capacity| capacity >= ByteSize::mib(1));
        BadSetting::unless(is_roomy, "capacity", "must be at least 1MiB, with its unit")?;
        BadSetting::unless(self.max_requests > 0, "max_requests", "must be at least 1")?;
        let is_period = (Duration::from_secs(1)..=Duration::from_hours(10 * 366 * 24))
            .contains(&self.scrub_period);
        BadSetting::unless(is_period, "scrub_period", "must be from a second to ten years")?;
        for link in &self.links {
            BadSetting::unless_price(link.transfer_per_gb.unwrap_or(0.0), "links.transfer_per_gb")?;
            let is_short = link.round_trip.is_none_or(|time| time <= Duration::from_hours(1));
            BadSetting::unless(is_short, "links.round_trip", "must be at most an hour")?;
        }
        let is_domain = |domain: &String| {
            !domain.is_empty() && domain.split('.').all(|label| label.parse::<Label>().is_ok())
        };
        BadSetting::unless(
            self.s3_domains.iter().all(is_domain),
            "s3_domains",
            "must be host names, with no port",
        )?;
        BadSetting::unless(self.listen.port() != 0, "listen", "must have a port other than 0")?;
        let listening =
            Address::try_from(self.listen).ok().filter(|_| !self.listen.ip().is_unspecified());
        let unknown = || {
            BadSetting::new(
                "advertise",
                "must be set to this node's HOST:PORT when it listens on every interface",
            )
        };
        self.advertise.clone().or(listening).ok_or_else(unknown)
    }
}
