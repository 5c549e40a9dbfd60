//! The daemons: starting them, signalling them, and asking how they are.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use futures::future::try_join_all;
use isobar_client::{Client, ClusterStatus, Health};
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    process::{Child, Command},
    time::timeout,
};

use crate::{
    disk::Disk,
    host::{COORDINATORS, Host, NODES, SCRATCH},
    network,
    system::{eventually, run},
};

/// For anything that a cluster with no fault left in it should manage.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Cluster {
    binary: PathBuf,
    logs: PathBuf,
    daemons: BTreeMap<Host, Child>,
}

impl Cluster {
    pub(crate) async fn build(binary: &Path, logs: &Path) -> Result<Self> {
        fs::create_dir_all(logs)?;
        run(&format!("mount -t tmpfs scratch {SCRATCH}")).await?;
        network::build().await?;
        // A copy, so that a build during the run does not turn a restart into an upgrade.
        let copy = Path::new(SCRATCH).join("daemon");
        fs::copy(binary, &copy).with_context(|| format!("cannot copy {}", binary.display()))?;
        let mut cluster = Self { binary: copy, logs: logs.into(), daemons: BTreeMap::new() };
        for host in Host::all() {
            Disk(host).create().await?;
            cluster.start(host)?;
        }
        cluster.await_health().await?;
        Ok(cluster)
    }

    pub(crate) fn start(&mut self, host: Host) -> Result<()> {
        let settings = format!("{SCRATCH}/{host}.toml");
        fs::write(&settings, host.settings())?;
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.logs.join(format!("{host}.log")))?;
        // Unlike `ip netns exec`, this makes no mount namespace, which would keep others' disks mounted.
        let daemon = Command::new("nsenter")
            .arg(format!("--net=/run/netns/{host}"))
            .arg(&self.binary)
            .args([host.role(), "--config", &settings])
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()?;
        self.daemons.insert(host, daemon);
        Ok(())
    }

    pub(crate) fn signal(&self, host: Host, signal: Signal) -> Result<()> {
        let id = self.daemons.get(&host).and_then(Child::id);
        let pid = id.and_then(|id| Pid::from_raw(id.cast_signed()));
        Ok(kill_process(pid.with_context(|| format!("{host} is not running"))?, signal)?)
    }

    /// Signals all of `hosts` before it waits for any to exit.
    pub(crate) async fn stop(&mut self, hosts: &[Host], signal: Signal) -> Result<()> {
        self.check_running()?;
        hosts.iter().try_for_each(|&host| self.signal(host, signal))?;
        for (host, mut daemon) in self.daemons.extract_if(.., |host, _| hosts.contains(host)) {
            timeout(PATIENCE, daemon.wait())
                .await
                .with_context(|| format!("{host} will not exit"))??;
        }
        Ok(())
    }

    /// Waits until every node is up and reaches the leader, and no chunk is short of copies.
    pub(crate) async fn await_health(&mut self) -> Result<ClusterStatus> {
        let healthy = eventually(PATIENCE, async || {
            let mut views = try_join_all(NODES.map(status_from)).await?;
            let status = views.swap_remove(0);
            // The record of a wiped disk stays, as dead.
            let count = |health| status.nodes.iter().filter(|node| node.health == health).count();
            ensure!(
                count(Health::Up) == NODES.len() && count(Health::Silent) == 0,
                "nodes are down"
            );
            let short = status.chunks_below_minimum;
            ensure!(short == 0, "{short} chunks are below their minimum");
            Ok(status)
        });
        let status = healthy.await;
        self.check_running()?;
        status.context("the cluster did not recover")
    }

    pub(crate) async fn leader(&mut self) -> Result<Host> {
        let name = self.await_health().await?.leader;
        COORDINATORS.into_iter().find(|host| host.name == name).context("a stranger leads")
    }

    fn check_running(&mut self) -> Result<()> {
        for (host, daemon) in &mut self.daemons {
            if let Some(status) = daemon.try_wait()? {
                bail!("{host} stopped by itself, with {status}");
            }
        }
        Ok(())
    }
}

pub(crate) async fn connect(host: Host) -> Result<Client> {
    Ok(Client::connect(&host.address()).await?)
}

pub(crate) async fn await_ready(host: Host) -> Result<()> {
    eventually(PATIENCE, async || {
        ensure!(connect(host).await?.is_ready().await?, "{host} is not ready");
        Ok(())
    })
    .await
}

async fn status_from(node: Host) -> Result<ClusterStatus> {
    let status = async { anyhow::Ok(connect(node).await?.status().await?) };
    timeout(Duration::from_secs(5), status).await.with_context(|| format!("{node} is silent"))?
}
