//! The daemons that `isobar init` is asked for, and the settings of each.

use std::{
    collections::BTreeSet,
    fmt::Write,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use isobar_proto::Address;
use isobar_types::Label;

use crate::role::Role;

const COORDINATOR_PORT: u16 = 7000;
const NODE_PORT: u16 = 7100;

/// A daemon's other ports lie this far above its own.
const S3_OFFSET: u16 = 100;
const HTTP_OFFSET: u16 = 400;

/// A node or a coordinator, as it is named on the command line.
#[derive(Clone)]
pub(super) struct Daemon {
    pub(super) name: Label,
    site: Option<Label>,
    pub(super) address: Address,
    pub(super) role: Role,
    /// Its folder, relative to the cluster's.
    pub(super) folder: PathBuf,
}

/// A machine with a node on it, and perhaps a coordinator.
#[derive(Clone)]
pub(super) struct Host(Daemon);

impl Host {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let (who, host) = text.trim().split_once('=').context("write NAME=HOST")?;
        let host = if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host.into() };
        ensure!(
            host.parse::<Address>().is_err(),
            "leave out the port, or use --coordinators and --nodes"
        );
        let mut node = Daemon::node(&format!("{who}={host}:{NODE_PORT}"))?;
        node.folder.push("node");
        Ok(Self(node))
    }

    pub(super) fn node(&self) -> Daemon {
        self.0.clone()
    }

    pub(super) fn coordinator(&self) -> Result<Daemon> {
        let address = self.0.address.to_string();
        let address =
            format!("{}:{COORDINATOR_PORT}", address.rsplit_once(':').map_or("", |(host, _)| host));
        let folder = self.0.folder.with_file_name("coordinator");
        Ok(Daemon { address: address.parse()?, role: Role::Coordinator, folder, ..self.node() })
    }
}

impl Daemon {
    pub(super) fn node(text: &str) -> Result<Self> {
        let (who, address) = text.trim().split_once('=').context("write NAME=HOST:PORT")?;
        let (name, site) =
            who.split_once('@').map_or((who, None), |(name, site)| (name, Some(site)));
        ensure!(
            !["authority", "client"].contains(&name),
            "the name {name} is taken by a folder: choose another"
        );
        Ok(Self {
            name: name.parse()?,
            site: site.map(str::parse).transpose()?,
            address: address.parse()?,
            role: Role::Node,
            folder: name.into(),
        })
    }

    pub(super) fn coordinator(text: &str) -> Result<Self> {
        Ok(Self { role: Role::Coordinator, ..Self::node(text)? })
    }
}

/// The hosts and ports that have been given to some daemon.
pub(super) struct UsedPorts(BTreeSet<(String, u16)>);

impl UsedPorts {
    pub(super) fn of(daemons: &[Daemon]) -> Result<Self> {
        let (mut folders, mut ports) = (BTreeSet::new(), BTreeSet::new());
        for Daemon { name, address, folder, .. } in daemons {
            ensure!(
                folders.insert(folder),
                "the name {name} is given twice: every daemon needs its own"
            );
            ensure!(
                ports.insert((address.host().into(), address.port())),
                "the address {address} is given twice: every daemon needs its own"
            );
        }
        Ok(Self(ports))
    }

    fn take(&mut self, beside: &Address, offset: u16) -> Result<u16> {
        let mut candidates =
            (beside.port().saturating_add(offset)..u16::MAX).chain(1024..beside.port());
        candidates
            .find(|&port| self.0.insert((beside.host().into(), port)))
            .context("no port is left")
    }
}

/// Writes a daemon's settings. A coordinator that is added to an older cluster is told to join it.
pub(super) fn settings(
    daemon: &Daemon,
    all: &[Daemon],
    ports: &mut UsedPorts,
    is_new_cluster: bool,
) -> Result<String> {
    let Daemon { name, site, address, role, .. } = daemon;
    let interface = match address.host().parse::<IpAddr>() {
        Ok(own) if own.is_loopback() => own,
        Ok(IpAddr::V4(_)) => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let on = |port| SocketAddr::new(interface, port);
    let mut text = format!(
        "# Relative paths start from this file.\nname = \"{name}\"\ndata_dir = \"data\"\ntls_dir = \"tls\"\n\
         listen = \"{}\"\nadvertise = \"{address}\"\nhttp.listen = \"{}\"\n",
        on(address.port()),
        on(ports.take(address, HTTP_OFFSET)?)
    );
    let list = |item: fn(&Daemon) -> String| -> String {
        all.iter()
            .filter(|other| other.role == Role::Coordinator)
            .map(|other| format!("    {},\n", item(other)))
            .collect()
    };
    if *role == Role::Node {
        writeln!(text, "s3.listen = \"{}\"", on(ports.take(address, S3_OFFSET)?))?;
        site.iter().try_for_each(|site| writeln!(text, "site = \"{site}\""))?;
        writeln!(text, "coordinators = [\n{}]", list(|other| format!("\"{}\"", other.address)))?;
    } else {
        let member = |other: &Daemon| {
            format!("{{ name = \"{}\", address = \"{}\" }}", other.name, other.address)
        };
        writeln!(text, "members = [\n{}]", list(member))?;
        if !is_new_cluster {
            text += "# It waits for `isobar coordinators add`.\njoin = true\n";
        }
    }
    Ok(text)
}
