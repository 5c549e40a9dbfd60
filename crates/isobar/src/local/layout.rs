//! The shape of a local cluster, and the settings of its daemons.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use anyhow::Result;
use bytesize::ByteSize;
use isobar_daemon::{Route, http::Port, security::ADMIN_KEY_FILE};
use isobar_types::{Label, Prices, Timing, Tuning};
use tokio::{net::TcpListener, task::JoinSet};

use super::{ports::PortAllocator, relay};
use crate::{
    daemon::{LogFormat, LogSettings},
    role::Role,
};

/// The sites and coordinators that a local cluster is to have.
pub(crate) struct Layout {
    pub(crate) sites: Vec<Site>,
    pub(crate) coordinators: usize,
    /// Gives the one-way delay between two different sites, by their indexes.
    pub(crate) delay: Box<dyn Fn(usize, usize) -> Duration>,
    pub(crate) capacity: Option<ByteSize>,
    pub(crate) log_format: LogFormat,
}

/// A site to be started, with the number of its nodes.
pub(crate) struct Site {
    pub(crate) name: Label,
    pub(crate) nodes: usize,
    pub(crate) max_rate: Option<f64>,
}

/// One daemon to be started, with ports that are reserved for it until then.
pub(super) struct DaemonSpec {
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
    pub(super) async fn allocate(
        &self,
        ports: &mut PortAllocator,
        relays: &mut JoinSet<()>,
    ) -> Result<Vec<DaemonSpec>> {
        let coordinators = (0..self.coordinators).map(|index| {
            (Role::Coordinator, format!("coordinator-{}", index + 1), index % self.sites.len())
        });
        let nodes = self.sites.iter().enumerate().flat_map(|(index, site)| {
            (1..=site.nodes)
                .map(move |number| (Role::Node, format!("{}-{number}", site.name), index))
        });
        let mut specs = Vec::new();
        for (role, name, site) in coordinators.chain(nodes) {
            let [grpc, http, s3] =
                [ports.claim().await?, ports.claim().await?, ports.claim().await?];
            specs.push(DaemonSpec {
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
        let targets: Vec<_> = specs.iter().map(|spec| (spec.address, spec.site)).collect();
        for (target, target_site) in targets {
            let mut by_delay = BTreeMap::new();
            for spec in specs.iter_mut().filter(|spec| spec.site != target_site) {
                by_delay
                    .entry((self.delay)(spec.site, target_site))
                    .or_insert_with(Vec::new)
                    .push(spec);
            }
            for (delay, callers) in by_delay.into_iter().filter(|(delay, _)| !delay.is_zero()) {
                let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
                let route =
                    Route { to: target.try_into()?, via: listener.local_addr()?.try_into()? };
                callers.into_iter().for_each(|caller| caller.routes.push(route.clone()));
                relays.spawn(relay::serve(listener, target, delay));
            }
        }
        Ok(specs)
    }

    /// The text of a daemon's settings file.
    pub(super) fn settings(&self, spec: &DaemonSpec, specs: &[DaemonSpec]) -> Result<String> {
        let coordinators = specs.iter().filter(|spec| spec.role == Role::Coordinator);
        let members = coordinators.map(|spec| {
            Ok(isobar_coordinator::Member {
                name: spec.name.clone(),
                address: spec.address.try_into()?,
            })
        });
        let members: Vec<_> = members.collect::<Result<_>>()?;
        let site = &self.sites[spec.site];
        let mut settings = match spec.role {
            Role::Coordinator => toml::Table::try_from(isobar_coordinator::Settings {
                name: spec.name.clone(),
                data_dir: "data".into(),
                listen: spec.address,
                tls_dir: None,
                insecure: false,
                advertise: None,
                http: Some(Port::new(spec.http)),
                key_file: Some(Path::new("../..").join(ADMIN_KEY_FILE)),
                upload_expiry: isobar_coordinator::Settings::default_upload_expiry(),
                set_aside_for: isobar_coordinator::Settings::default_set_aside_for(),
                join: false,
                snapshot_every: isobar_coordinator::Settings::default_snapshot_every(),
                members,
                routes: spec.routes.clone(),
                prices: Prices::default(),
                timing: QUICK_TIMING,
                placement: quick_tuning(),
            })?,
            Role::Node => toml::Table::try_from(isobar_node::Settings {
                name: spec.name.clone(),
                site: Some(site.name.clone()),
                data_dir: "data".into(),
                listen: spec.address,
                advertise: None,
                tls_dir: None,
                insecure: false,
                coordinators: members.into_iter().map(|member| member.address).collect(),
                s3: spec.s3.map(Port::new),
                s3_domains: Vec::new(),
                http: Some(Port::new(spec.http)),
                capacity: None,
                max_rate: site.max_rate,
                allow_unmounted: false,
                max_requests: isobar_node::Settings::default_max_requests(),
                scrub_period: isobar_node::Settings::default_scrub_period(),
                links: Vec::new(),
                routes: spec.routes.clone(),
            })?,
        };
        // It is written in bytes, because the usual form is rounded.
        if let Some(capacity) = self.capacity.filter(|_| spec.role == Role::Node) {
            settings.insert("capacity".into(), format!("{} B", capacity.as_u64()).into());
        }
        settings.retain(|_, value| value.as_array().is_none_or(|list| !list.is_empty()));
        settings.insert("log".into(), toml::Value::try_from(LogSettings::new(self.log_format))?);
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
