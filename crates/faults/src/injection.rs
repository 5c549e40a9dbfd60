//! What begins and ends each kind of fault, and what is checked during it and after it.

use anyhow::{Context, Result};
use futures::future::try_join_all;
use rustix::process::Signal;

use crate::{
    cloning,
    cluster::Cluster,
    disk::Disk,
    fault::Fault,
    host::{COORDINATORS, Host},
    markers,
    network::Partition,
    rollback, sick_disk, stale_reads,
    workload::Workload,
};

/// Begins, checks and ends one fault on the hosts that were chosen for it.
pub(crate) struct Injection {
    pub(crate) fault: Fault,
    pub(crate) hosts: Vec<Host>,
}

impl Injection {
    pub(crate) async fn prepare(&self, cluster: &Cluster, workload: &Workload) -> Result<()> {
        match self.fault {
            Fault::RollBackNode | Fault::RollBackLeader | Fault::RollBackFollower => {
                rollback::save(cluster, &self.hosts).await?;
                markers::write(workload).await
            }
            Fault::StrandNode => stale_reads::cache_record(workload, self.hosts[0]).await,
            _ => Ok(()),
        }
    }

    pub(crate) async fn begin(&self, cluster: &mut Cluster) -> Result<()> {
        let (hosts, host) = (&self.hosts[..], self.hosts[0]);
        let others: Vec<Host> = Host::all().filter(|host| !hosts.contains(host)).collect();
        match self.fault {
            Fault::KillNode | Fault::KillLeader => cluster.stop(hosts, Signal::KILL).await,
            Fault::WipeDisk => crash(cluster, hosts, Disk::wipe).await,
            Fault::PowerCut => crash(cluster, hosts, Disk::lose_power).await,
            Fault::FreezeNode | Fault::FreezeLeader => cluster.signal(host, Signal::STOP),
            Fault::IsolateSite => self.partition().separate(hosts, &others).await,
            Fault::StrandNode => self.partition().separate(hosts, &COORDINATORS).await,
            Fault::DeafenNode => self.partition().block(&others, hosts).await,
            Fault::MuteLeader => self.partition().block(hosts, &others).await,
            Fault::RollingRestart => {
                for &host in hosts {
                    cluster.stop(&[host], Signal::TERM).await?;
                    cluster.start(host)?;
                    cluster.await_ready(host).await?;
                }
                Ok(())
            }
            Fault::FillDisk => Disk(host).fill(),
            Fault::RollBackNode | Fault::RollBackLeader | Fault::RollBackFollower => {
                cluster.stop(hosts, Signal::KILL).await?;
                rollback::restore(hosts).await
            }
            Fault::CloneNode | Fault::CloneCoordinator => cloning::copy(cluster, host).await,
            Fault::StallDisk => Disk(host).freeze().await,
            Fault::LockDisk => cluster.while_paused(&[host], Disk(host).lock()).await,
            Fault::AbortDisk => Disk(host).abort().await,
        }
    }

    pub(crate) async fn check_during(&self, cluster: &Cluster, workload: &Workload) -> Result<()> {
        let host = self.hosts[0];
        match self.fault {
            Fault::CloneNode | Fault::CloneCoordinator => {
                cloning::check_refused(cluster, host).await
            }
            Fault::StallDisk | Fault::LockDisk | Fault::AbortDisk => {
                sick_disk::await_report(cluster, workload, host).await?;
                sick_disk::await_quick_puts(workload, host).await
            }
            Fault::StrandNode => stale_reads::replace_and_read(workload, host).await,
            _ => Ok(()),
        }
    }

    pub(crate) async fn end(&self, cluster: &mut Cluster) -> Result<()> {
        let host = self.hosts[0];
        match self.fault {
            Fault::KillNode
            | Fault::KillLeader
            | Fault::WipeDisk
            | Fault::PowerCut
            | Fault::RollBackNode
            | Fault::RollBackLeader
            | Fault::RollBackFollower => {
                self.hosts.iter().try_for_each(|&host| cluster.start(host))
            }
            Fault::FreezeNode | Fault::FreezeLeader => cluster.signal(host, Signal::CONT),
            Fault::IsolateSite | Fault::StrandNode | Fault::DeafenNode | Fault::MuteLeader => {
                self.partition().heal().await
            }
            Fault::RollingRestart => Ok(()),
            Fault::FillDisk => Disk(host).make_room(),
            Fault::CloneNode | Fault::CloneCoordinator => Disk(host.spare()).destroy().await,
            Fault::StallDisk => Disk(host).thaw().await,
            Fault::LockDisk => cluster.while_paused(&[host], Disk(host).unlock()).await,
            Fault::AbortDisk => {
                cluster.stop(&[host], Signal::TERM).await?;
                Disk(host).remount().await?;
                cluster.start(host)
            }
        }
    }

    pub(crate) async fn check_recovered(
        &self,
        cluster: &mut Cluster,
        workload: &Workload,
    ) -> Result<()> {
        let host = self.hosts[0];
        match self.fault {
            Fault::RollBackNode => markers::await_on_every_disk(cluster, workload).await,
            Fault::RollBackLeader | Fault::RollBackFollower => {
                rollback::check_counts_in_majority(cluster, workload, host).await
            }
            Fault::StallDisk | Fault::LockDisk | Fault::AbortDisk => markers::write(workload).await,
            _ => Ok(()),
        }
        .with_context(|| format!("{host} did not recover"))
    }

    fn partition(&self) -> Partition {
        Partition(format!("{:?}", self.fault))
    }
}

async fn crash(
    cluster: &mut Cluster,
    hosts: &[Host],
    damage: impl AsyncFn(&Disk) -> Result<()>,
) -> Result<()> {
    cluster.stop(hosts, Signal::KILL).await?;
    try_join_all(hosts.iter().map(async |&host| damage(&Disk(host)).await)).await.map(drop)
}
