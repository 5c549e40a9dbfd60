//! The daemons' settings files.

use std::{fs, path::Path};

use anyhow::Result;

use crate::{
    access::Access,
    host::{COORDINATORS, Host, NODES, SCRATCH},
    system::run,
};

/// These are as short as those of `isobar local`.
const TIMINGS: &str = r#"
timing = { heartbeat = "500ms", lease = "3s", dead_after = "6s", reclaim_after = "5s" }
placement = { round = "200ms", patience = "2s", memory = "45s", growth_horizon = "5s" }
"#;

pub(crate) async fn write(binary: &Path, has_tls: bool) -> Result<Access> {
    let access = if has_tls { write_with_tls(binary).await? } else { write_plain()? };
    for path in COORDINATORS.map(path) {
        fs::write(&path, fs::read_to_string(&path)? + TIMINGS)?;
    }
    Ok(access)
}

pub(crate) fn path(host: Host) -> String {
    format!("{}/{host}/config.toml", folder())
}

/// Returns the variables that give `daemon` the disk and the address of `host`.
pub(crate) fn overrides(daemon: Host, host: Host) -> [(String, String); 3] {
    [("DATA_DIR", host.data_folder()), ("LISTEN", host.address()), ("ADVERTISE", host.address())]
        .map(|(name, value)| (format!("ISOBAR_{}_{name}", daemon.role().to_uppercase()), value))
}

fn folder() -> String {
    format!("{SCRATCH}/settings")
}

async fn write_with_tls(binary: &Path) -> Result<Access> {
    let coordinators = COORDINATORS.map(|host| format!("{host}={}", host.address())).join(",");
    let nodes = NODES.map(|host| format!("{host}@{}={}", host.site, host.address())).join(",");
    let (binary, folder) = (binary.display(), folder());
    run(&format!("{binary} init --dir {folder} --coordinators {coordinators} --nodes {nodes}"))
        .await?;
    Ok(Access::Tls {
        authority: fs::read(format!("{folder}/client/ca.pem"))?,
        key: fs::read_to_string(format!("{folder}/client/admin.key"))?.trim().into(),
    })
}

fn write_plain() -> Result<Access> {
    let member = |host: Host| format!("{{ name = '{host}', address = '{}' }}", host.address());
    for host in Host::all() {
        let peers = if NODES.contains(&host) {
            format!("site = '{}'\ncoordinators = {:?}", host.site, COORDINATORS.map(Host::address))
        } else {
            format!("members = [{}]", COORDINATORS.map(member).join(", "))
        };
        fs::create_dir_all(format!("{}/{host}", folder()))?;
        fs::write(path(host), format!("name = '{host}'\ninsecure = true\n{peers}\n"))?;
    }
    Ok(Access::Plain)
}
