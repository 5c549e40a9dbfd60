//! A Garage cluster of three nodes in three zones, with three copies, syncing on and Nagle's algorithm off.

use std::{
    fs,
    net::{SocketAddr, TcpListener},
    path::Path,
    process::Command,
};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::{
    paths::Paths,
    process::{Process, output_of, poll_until},
    s3::{BUCKET, Endpoint, REGION},
};

/// This library sets `TCP_NODELAY` on every socket. Accepted ones inherit it from their listener.
const NO_DELAY: &str = "
#define _GNU_SOURCE
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/syscall.h>
#include <unistd.h>
int socket(int domain, int type, int protocol) {
    int on = 1, made = syscall(SYS_socket, domain, type, protocol);
    if (made >= 0) setsockopt(made, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return made;
}";

/// The Garage processes under test, which stop when this is dropped.
pub(crate) struct Cluster {
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) nodes: Vec<Process>,
    _relays: Vec<Process>,
    _folder: TempDir,
}

impl Cluster {
    /// Starts the cluster. The `delay` between its zones is one way.
    pub(crate) async fn start(paths: &Paths, binary: &Path, delay: Option<&str>) -> Result<Self> {
        let folder = tempfile::tempdir_in(&paths.scratch)?;
        let home = folder.path();
        fs::write(home.join("no-delay.c"), NO_DELAY)?;
        output_of(
            Command::new("cc")
                .args(["-shared", "-fPIC", "-o", "no-delay.so", "no-delay.c"])
                .current_dir(home),
        )?;
        let garage = |node: usize, arguments: &str| {
            let mut command = Command::new(binary);
            command.arg("-c").arg(home.join(format!("{node}.toml"))).args(arguments.split(' '));
            command.env("RUST_LOG", "warn").env("LD_PRELOAD", home.join("no-delay.so"));
            command
        };

        let (rpc_secret, key_id, secret) =
            (random_hex(64), format!("GK{}", random_hex(24)), random_hex(64));
        let (mut endpoints, mut nodes, mut relays) = (Vec::new(), Vec::new(), Vec::new());
        for node in 0..3 {
            let [rpc, s3, relayed] = free_addresses()?;
            if let Some(delay) = delay {
                let addresses = [relayed, rpc].map(|address| address.to_string());
                relays.push(Process::start(
                    Command::new(&paths.isobar).arg("relay").args(addresses).arg(delay),
                )?);
            }
            let (public, data) =
                (delay.map_or(rpc, |_| relayed), home.join(node.to_string()).display().to_string());
            let settings = format!(
                "metadata_dir = '{data}/meta'\ndata_dir = '{data}/data'\nreplication_factor = 3\n\
                 metadata_fsync = true\ndata_fsync = true\n\
                 rpc_bind_addr = '{rpc}'\nrpc_public_addr = '{public}'\nrpc_secret = '{rpc_secret}'\n\
                 [s3_api]\ns3_region = '{REGION}'\napi_bind_addr = '{s3}'\n"
            );
            fs::write(home.join(format!("{node}.toml")), settings)?;
            nodes.push(Process::start(&mut garage(node, "server"))?);
            endpoints.push(Endpoint {
                address: s3.to_string(),
                key_id: key_id.clone(),
                secret: secret.clone(),
            });
        }

        let ask = async |node, arguments: &str| {
            poll_until(arguments, async || output_of(&mut garage(node, arguments))).await
        };
        for node in 0..3 {
            let peer = ask(node, "node id -q").await?;
            for other in 0..node {
                ask(other, &format!("node connect {}", peer.trim())).await?;
            }
            let (id, _) = peer.split_once('@').context("a node's id has no address")?;
            ask(0, &format!("layout assign -z zone{node} -c 100G {id}")).await?;
        }
        ask(0, "layout apply --version 1").await?;
        ask(0, &format!("key import --yes -n bench {key_id} {secret}")).await?;
        ask(0, &format!("bucket create {BUCKET}")).await?;
        ask(0, &format!("bucket allow --read --write --key {key_id} {BUCKET}")).await?;
        Ok(Self { endpoints, nodes, _relays: relays, _folder: folder })
    }
}

fn random_hex(digits: usize) -> String {
    std::iter::repeat_with(|| fastrand::digit(16)).take(digits).collect()
}

fn free_addresses() -> Result<[SocketAddr; 3]> {
    let [a, b, c] = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0"));
    Ok([a?.local_addr()?, b?.local_addr()?, c?.local_addr()?])
}
