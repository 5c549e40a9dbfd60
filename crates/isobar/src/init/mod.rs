//! `isobar init`: the certificates and settings for a secure cluster, in one folder for each daemon.

mod authority;

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use isobar_proto::{
    Address,
    security::{ADMIN_KEY_FILE, AUTHORITY_FILE},
};
use isobar_types::Label;
use serde_json::json;

use self::authority::{Authority, write_private};
use crate::output::Output;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Keep it safe. Run again on the same folder, this adds the daemons that are new and leaves the rest
    #[arg(long, value_name = "FOLDER")]
    dir: PathBuf,
    /// Every coordinator of the cluster
    #[arg(long, required = true, value_name = "NAME=HOST:PORT", value_delimiter = ',', value_parser = parse_daemon)]
    coordinators: Vec<Daemon>,
    /// A node with no site is a site of its own
    #[arg(long, value_name = "NAME[@SITE]=HOST:PORT", value_delimiter = ',', value_parser = parse_daemon)]
    nodes: Vec<Daemon>,
}

#[derive(Clone)]
struct Daemon {
    name: Label,
    site: Option<Label>,
    address: Address,
}

fn parse_daemon(text: &str) -> Result<Daemon> {
    let (who, address) = text.trim().split_once('=').context("write NAME=HOST:PORT")?;
    let (name, site) = who.split_once('@').map_or((who, None), |(name, site)| (name, Some(site)));
    ensure!(
        !["authority", "client"].contains(&name),
        "the name {name} is taken by a folder: choose another"
    );
    Ok(Daemon {
        name: name.parse()?,
        site: site.map(str::parse).transpose()?,
        address: address.parse()?,
    })
}

pub(crate) fn run(arguments: &Arguments, output: Output) -> Result<()> {
    let Arguments { dir, coordinators, nodes } = arguments;
    let (mut names, mut addresses) = (BTreeSet::new(), BTreeSet::new());
    for Daemon { name, address, .. } in coordinators.iter().chain(nodes) {
        ensure!(names.insert(name), "the name {name} is given twice: every daemon needs its own");
        ensure!(
            addresses.insert(address.to_string()),
            "the address {address} is given twice: every daemon needs its own"
        );
    }
    let authority = Authority::open(dir)?;
    let list = |item: fn(&Daemon) -> String| {
        coordinators.iter().map(|daemon| format!("    {},\n", item(daemon))).collect::<String>()
    };
    let for_coordinator = match authority.is_new {
        true => format!(
            "members = [\n{}]\n",
            list(|daemon| format!(
                "{{ name = \"{}\", address = \"{}\" }}",
                daemon.name, daemon.address
            ))
        ),
        false => "# It waits for `isobar coordinators add`.\njoin = true\n".into(),
    };
    let for_node =
        format!("coordinators = [\n{}]\n", list(|daemon| format!("\"{}\"", daemon.address)));

    let mut made = Vec::new();
    let daemons = coordinators
        .iter()
        .map(|daemon| (daemon, "coordinator"))
        .chain(nodes.iter().map(|daemon| (daemon, "node")));
    for (daemon, role) in
        daemons.filter(|(daemon, _)| !dir.join(daemon.name.as_str()).join("config.toml").exists())
    {
        let (folder, is_node) = (dir.join(daemon.name.as_str()), role == "node");
        authority.equip(
            &folder.join("tls"),
            daemon.name.as_str(),
            daemon.address.host(),
            !is_node,
        )?;
        let site: String = daemon
            .site
            .iter()
            .filter(|_| is_node)
            .map(|site| format!("site = \"{site}\"\n"))
            .collect();
        write_private(
            &folder.join("config.toml"),
            &(daemon.settings() + &site + if is_node { &for_node } else { &for_coordinator }),
        )?;
        made.push((folder, daemon.address.host(), role));
    }

    let [ca, key_file] =
        [AUTHORITY_FILE, ADMIN_KEY_FILE].map(|file| authority.client_folder.join(file));
    let folders: Vec<_> = made.iter().map(|(folder, ..)| folder).collect();
    output.report(&json!({"folders": folders, "ca": ca, "key_file": key_file}), |_| {
        let steps = made.iter().map(|(folder, host, role)| {
            format!(
                "Copy {} to {host}, and run there: isobar {role} --config config.toml\n",
                folder.display()
            )
        });
        format!(
            "{}\nFor clients:\n  export ISOBAR_CA={} ISOBAR_KEY_FILE={}",
            steps.collect::<String>(),
            ca.display(),
            key_file.display()
        )
    })
}

impl Daemon {
    /// Those that nodes and coordinators have in common.
    fn settings(&self) -> String {
        let Self { name, address, .. } = self;
        let interface = match address.host().parse::<IpAddr>() {
            Ok(own) if own.is_loopback() => own,
            Ok(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        let listen = SocketAddr::new(interface, address.port());
        format!(
            "# Relative paths start from this file.\nname = \"{name}\"\ndata_dir = \"data\"\ntls_dir = \"tls\"\n\
             listen = \"{listen}\"\nadvertise = \"{address}\"\n"
        )
    }
}
