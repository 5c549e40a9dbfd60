//! The daemons: starting them, signalling them, and asking how they are.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use futures::future::{select_ok, try_join_all};
use isobar_client::{Client, ClusterStatus, Health};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use tokio::{
    process::{Child, Command},
    task::spawn_blocking,
    time::timeout,
};

use crate::{
    access::Access,
    disk::Disk,
    host::{COORDINATORS, Host, NODES, SCRATCH},
    network, settings,
    system::poll_until,
};

/// A cluster with no fault left in it must manage anything within this time.
pub(crate) const RECOVERY_TIMEOUT: Duration = Duration::from_secs(60);

/// Starts, signals and queries the daemons, one on each host.
pub(crate) struct Cluster {
    pub(crate) access: Access,
    binary: PathBuf,
    logs: PathBuf,
    daemons: BTreeMap<Host, Child>,
}

impl Cluster {
    pub(crate) async fn build(binary: &Path, logs: &Path, has_tls: bool) -> Result<Self> {
        fs::create_dir_all(logs)?;
        network::build().await?;
        // The binary is copied, so that a build during the run does not turn a restart into an upgrade.
        let copy = Path::new(SCRATCH).join("daemon");
        fs::copy(binary, &copy).with_context(|| format!("cannot copy {}", binary.display()))?;
        let access = settings::write(&copy, has_tls).await?;
        let mut cluster =
            Self { access, binary: copy, logs: logs.into(), daemons: BTreeMap::new() };
        for host in Host::all() {
            Disk(host).create().await?;
            cluster.start(host)?;
        }
        cluster.await_health().await?;
        cluster.access.check_enforced(NODES[0]).await?;
        Ok(cluster)
    }

    pub(crate) fn start(&mut self, host: Host) -> Result<()> {
        self.daemons.insert(host, self.spawn(host, host)?);
        Ok(())
    }

    /// Runs a daemon with the name and settings of `daemon`, on `host`.
    pub(crate) fn spawn(&self, daemon: Host, host: Host) -> Result<Child> {
        let log = File::options().create(true).append(true).open(self.log(host))?;
        // Unlike `ip netns exec`, this makes no mount namespace, which would keep others' disks mounted.
        Ok(Command::new("nsenter")
            .arg(format!("--net=/run/netns/{host}"))
            .arg(&self.binary)
            .args([daemon.role(), "--config", &settings::path(daemon)])
            .envs(settings::overrides(daemon, host))
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()?)
    }

    pub(crate) fn log(&self, host: Host) -> PathBuf {
        self.logs.join(format!("{host}.log"))
    }

    pub(crate) fn signal(&self, host: Host, signal: Signal) -> Result<()> {
        Ok(kill_process(self.pid(host)?, signal)?)
    }

    /// Does `work` while no thread of the daemons on `hosts` runs.
    pub(crate) async fn while_paused(
        &self,
        hosts: &[Host],
        work: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        hosts.iter().try_for_each(|&host| self.signal(host, Signal::STOP))?;
        for &host in hosts {
            // A thread that is in the middle of a write stops only after it.
            let pid = self.pid(host)?;
            let events = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            spawn_blocking(move || waitid(WaitId::Pid(pid), events).map(drop)).await??;
        }
        let outcome = work.await;
        hosts.iter().try_for_each(|&host| self.signal(host, Signal::CONT))?;
        outcome
    }

    /// Signals all of `hosts` before it waits for any to exit.
    pub(crate) async fn stop(&mut self, hosts: &[Host], signal: Signal) -> Result<()> {
        self.check_running()?;
        hosts.iter().try_for_each(|&host| self.signal(host, signal))?;
        for (host, mut daemon) in self.daemons.extract_if(.., |host, _| hosts.contains(host)) {
            timeout(RECOVERY_TIMEOUT, daemon.wait())
                .await
                .with_context(|| format!("{host} will not exit"))??;
        }
        Ok(())
    }

    /// Waits until every daemon is healthy and in touch with the leader, and no chunk is short of copies.
    pub(crate) async fn await_health(&mut self) -> Result<ClusterStatus> {
        let healthy = poll_until(RECOVERY_TIMEOUT, async || {
            let mut views = try_join_all(NODES.map(|node| self.status_from(node))).await?;
            let status = views.swap_remove(0);
            // The record of a wiped disk stays, as dead.
            let count = |health| status.nodes.iter().filter(|node| node.health == health).count();
            ensure!(
                count(Health::Up) == NODES.len() && count(Health::Silent) == 0,
                "nodes are down"
            );
            for node in status.nodes.iter().filter(|node| node.health == Health::Up) {
                ensure!(!node.reconciling, "{} is reconciling", node.name);
                ensure!(node.sick.is_none(), "{} is sick: {:?}", node.name, node.sick);
            }
            let voters =
                status.coordinators.iter().filter(|member| member.votes && member.reachable);
            ensure!(voters.count() == COORDINATORS.len(), "coordinators are down");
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
        COORDINATORS
            .into_iter()
            .find(|host| host.name == name)
            .context("the leader is none of the coordinators")
    }

    pub(crate) async fn await_ready(&self, host: Host) -> Result<()> {
        poll_until(RECOVERY_TIMEOUT, async || {
            ensure!(self.connect(host).await?.is_ready().await?, "{host} is not ready");
            Ok(())
        })
        .await
    }

    /// Asks every node and takes the first answer, so that it works during a fault.
    pub(crate) async fn status(&self) -> Result<ClusterStatus> {
        Ok(select_ok(NODES.map(|node| Box::pin(self.status_from(node)))).await?.0)
    }

    pub(crate) async fn connect(&self, host: Host) -> Result<Client> {
        self.access.connect(host).await
    }

    async fn status_from(&self, node: Host) -> Result<ClusterStatus> {
        let status = async { anyhow::Ok(self.connect(node).await?.status().await?) };
        timeout(Duration::from_secs(5), status)
            .await
            .with_context(|| format!("{node} is silent"))?
    }

    fn pid(&self, host: Host) -> Result<Pid> {
        let id = self.daemons.get(&host).and_then(Child::id);
        let pid = id.and_then(|id| Pid::from_raw(id.cast_signed()));
        pid.with_context(|| format!("{host} is not running"))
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
