//! The shape of a local cluster, and the settings of its daemons.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use anyhow::Result;
use bytesize::ByteSize;
use isobar_proto::{Route, http::Port, security::ADMIN_KEY_FILE};
use isobar_types::{Label, Prices, Timing, Tuning};
use tokio::{net::TcpListener, task::JoinSet};

use super::{ports::Ports, relay};
use crate::daemon::{Log, LogFormat};

pub(crate) struct Layout {
    pub(crate) sites: Vec<Site>,
    pub(crate) coordinators: usize,
    /// One way between two different sites, by their indexes.
    pub(crate) delay: Box<dyn Fn(usize, usize) -> Duration>,
    pub(crate) capacity: Option<ByteSize>,
    pub(crate) log_format: LogFormat,
}

pub(crate) struct Site {
    pub(crate) name: Label,
    pub(crate) nodes: usize,
    pub(crate) max_rate: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Coordinator,
    Node,
}

/// One daemon, with ports that are held for it until it starts.
pub(super) struct Seat {
    pub(super) role: Role,
    pub(super) name: Label,
    pub(super) site: usize,
    pub(super) address: SocketAddr,
    /// Only a node serves it.
    pub(super) s3: Option<SocketAddr>,
    pub(super) http: SocketAddr,
    pub(super) reservations: Vec<TcpListener>,
    routes: Vec<Route>,
}

impl Role {
    pub(super) fn command(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinator",
            Self::Node => "node",
        }
    }

    /// Each daemon has a folder in this one.
    pub(super) fn folder(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinators",
            Self::Node => "nodes",
        }
    }
}

/// The sites, with their numbers of nodes, and the number of coordinators that have run in a folder.
pub(super) fn existing(folder: &Path) -> (Vec<(Label, usize)>, usize) {
    let with_data = |role: Role| {
        let daemons = std::fs::read_dir(folder.join(role.folder())).into_iter().flatten().flatten();
        daemons
            .filter(|daemon| daemon.path().join("data").exists())
            .filter_map(|daemon| daemon.file_name().into_string().ok())
    };
    let mut sites = BTreeMap::new();
    for node in with_data(Role::Node) {
        if let Some((Ok(site), Ok(number))) =
            node.rsplit_once('-').map(|(site, number)| (site.parse(), number.parse()))
        {
            let count = sites.entry(site).or_insert(0);
            *count = usize::max(*count, number);
        }
    }
    (sites.into_iter().collect(), with_data(Role::Coordinator).count())
}

impl Layout {
    /// Finds every daemon a port, and starts the relays between distant ones.
    pub(super) async fn seat(
        &self,
        ports: &mut Ports,
        relays: &mut JoinSet<()>,
    ) -> Result<Vec<Seat>> {
        let coordinators = (0..self.coordinators).map(|index| {
            (Role::Coordinator, format!("coordinator-{}", index + 1), index % self.sites.len())
        });
        let nodes = self.sites.iter().enumerate().flat_map(|(index, site)| {
            (1..=site.nodes)
                .map(move |number| (Role::Node, format!("{}-{number}", site.name), index))
        });
        let mut seats = Vec::new();
        for (role, name, site) in coordinators.chain(nodes) {
            let [grpc, http, s3] =
                [ports.claim().await?, ports.claim().await?, ports.claim().await?];
            seats.push(Seat {
                role,
                name: name.parse()?,
                site,
                address: grpc.local_addr()?,
                s3: (role == Role::Node).then_some(s3.local_addr()?),
                http: http.local_addr()?,
                reservations: vec![grpc, http, s3],
                routes: Vec::new(),
            });
        }
        let targets: Vec<_> = seats.iter().map(|seat| (seat.address, seat.site)).collect();
        for (target, target_site) in targets {
            let mut by_delay = BTreeMap::new();
            for seat in seats.iter_mut().filter(|seat| seat.site != target_site) {
                by_delay
                    .entry((self.delay)(seat.site, target_site))
                    .or_insert_with(Vec::new)
                    .push(seat);
            }
            for (delay, callers) in by_delay.into_iter().filter(|(delay, _)| !delay.is_zero()) {
                let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
                let route =
                    Route { to: target.try_into()?, via: listener.local_addr()?.try_into()? };
                callers.into_iter().for_each(|caller| caller.routes.push(route.clone()));
                relays.spawn(relay::serve(listener, target, delay));
            }
        }
        Ok(seats)
    }

    /// The text of a daemon's settings file.
    pub(super) fn settings(&self, seat: &Seat, seats: &[Seat]) -> Result<String> {
        let coordinators = seats.iter().filter(|seat| seat.role == Role::Coordinator);
        let members = coordinators.map(|seat| {
            Ok(isobar_coordinator::Member {
                name: seat.name.clone(),
                address: seat.address.try_into()?,
            })
        });
        let members: Vec<_> = members.collect::<Result<_>>()?;
        let site = &self.sites[seat.site];
        let mut settings = match seat.role {
            Role::Coordinator => toml::Table::try_from(isobar_coordinator::Settings {
                name: seat.name.clone(),
                data_dir: "data".into(),
                listen: seat.address,
                tls_dir: None,
                insecure: false,
                advertise: None,
                http: Some(Port::new(seat.http)),
                key_file: Some(Path::new("../..").join(ADMIN_KEY_FILE)),
                upload_expiry: isobar_coordinator::Settings::default_upload_expiry(),
                set_aside_for: isobar_coordinator::Settings::default_set_aside_for(),
                join: false,
                snapshot_every: isobar_coordinator::Settings::default_snapshot_every(),
                members,
                routes: seat.routes.clone(),
                prices: Prices::default(),
                timing: QUICK_TIMING,
                placement: quick_tuning(),
            })?,
            Role::Node => toml::Table::try_from(isobar_node::Settings {
                name: seat.name.clone(),
                site: Some(site.name.clone()),
                data_dir: "data".into(),
                listen: seat.address,
                advertise: None,
                tls_dir: None,
                insecure: false,
                coordinators: members.into_iter().map(|member| member.address).collect(),
                s3: seat.s3.map(Port::new),
                s3_domains: Vec::new(),
                http: Some(Port::new(seat.http)),
                capacity: None,
                max_rate: site.max_rate,
                allow_unmounted: false,
                max_requests: isobar_node::Settings::default_max_requests(),
                scrub_period: isobar_node::Settings::default_scrub_period(),
                links: Vec::new(),
                routes: seat.routes.clone(),
            })?,
        };
        // In bytes, because the usual form is rounded.
        if let Some(capacity) = self.capacity.filter(|_| seat.role == Role::Node) {
            settings.insert("capacity".into(), format!("{} B", capacity.as_u64()).into());
        }
        settings.retain(|_, value| value.as_array().is_none_or(|list| !list.is_empty()));
        settings.insert("log".into(), toml::Value::try_from(Log::new(self.log_format))?);
        Ok(format!("# Written afresh by each start of `isobar local`.\n\n{settings}"))
    }
}

const QUICK_TIMING: Timing = Timing {
    heartbeat: Duration::from_millis(500),
    lease: Duration::from_secs(3),
    dead_after: Duration::from_secs(6),
    reclaim_after: Duration::from_secs(5),
};

fn quick_tuning() -> Tuning {
    Tuning {
        round: Duration::from_millis(200),
        patience: Duration::from_secs(2),
        memory: Duration::from_secs(45),
        growth_horizon: Duration::from_secs(5),
        ..Tuning::default()
    }
}
