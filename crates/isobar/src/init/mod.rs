//! `isobar init`: the certificates and settings for a secure cluster, in one folder for each host or daemon.

mod authority;
mod daemons;

use std::path::PathBuf;

use anyhow::Result;
use isobar_daemon::security::{ADMIN_KEY_FILE, AUTHORITY_FILE};
use serde_json::json;

pub(crate) use self::authority::write_private;
use self::{
    authority::CertificateAuthority,
    daemons::{Daemon, Host, UsedPorts},
};
use crate::{output::Output, role::Role};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Keep it safe. Run again on the same folder, this adds the daemons that are new and leaves the rest
    #[arg(long, value_name = "FOLDER")]
    dir: PathBuf,
    /// Each gets a node, and the first three a coordinator too, or of fewer than three the first
    #[arg(long, value_name = "NAME[@SITE]=HOST", value_delimiter = ',', value_parser = Host::parse, conflicts_with = "coordinators")]
    hosts: Vec<Host>,
    /// In place of --hosts: every coordinator of the cluster
    #[arg(long, required_unless_present = "hosts", value_name = "NAME=HOST:PORT", value_delimiter = ',', value_parser = Daemon::coordinator)]
    coordinators: Vec<Daemon>,
    /// A node with no site is a site of its own
    #[arg(long, value_name = "NAME[@SITE]=HOST:PORT", value_delimiter = ',', value_parser = Daemon::node)]
    nodes: Vec<Daemon>,
}

pub(crate) fn run(arguments: &Arguments, output: Output) -> Result<()> {
    let Arguments { dir, hosts, coordinators, nodes } = arguments;
    // Two coordinators would both be needed, which is worse than one.
    let on_hosts = hosts.iter().take(if hosts.len() < 3 { 1 } else { 3 }).map(Host::coordinator);
    let mut daemons: Vec<Daemon> = on_hosts.collect::<Result<_>>()?;
    daemons.extend(
        coordinators
            .iter()
            .cloned()
            .chain(hosts.iter().map(Host::node))
            .chain(nodes.iter().cloned()),
    );
    let mut ports = UsedPorts::of(&daemons)?;
    let authority = CertificateAuthority::open(dir)?;

    let (mut folders, mut steps) = (Vec::new(), String::new());
    for daemon in &daemons {
        let (folder, host) = (dir.join(&daemon.folder), daemon.address.host());
        let settings = daemons::settings(daemon, &daemons, &mut ports, authority.is_new)?;
        if !folder.join("config.toml").exists() {
            authority.issue(
                &folder.join("tls"),
                daemon.name.as_str(),
                host,
                daemon.role == Role::Coordinator,
            )?;
            write_private(&folder.join("config.toml"), &settings)?;
            steps += &format!(
                "Copy {} to {host}, and run there: isobar {} --config config.toml\n",
                folder.display(),
                daemon.role.name()
            );
            folders.push(folder);
        }
    }

    let [ca, key_file] =
        [AUTHORITY_FILE, ADMIN_KEY_FILE].map(|file| authority.client_folder.join(file));
    output.report(&json!({"folders": folders, "ca": ca, "key_file": key_file}), |_| {
        format!(
            "{steps}\nFor clients:\n  export ISOBAR_CA={} ISOBAR_KEY_FILE={}",
            ca.display(),
            key_file.display()
        )
    })
}
