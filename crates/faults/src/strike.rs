//! Carrying out one fault, or two at once.

use std::{fmt, time::Duration};

use anyhow::{Context, Result};
use fastrand::Rng;
use futures::future::try_join_all;
use rustix::process::Signal;
use tokio::time::sleep;

use crate::{
    cloning,
    cluster::Cluster,
    disk::Disk,
    fault::{Fault, Target},
    host::{COORDINATORS, Host},
    markers,
    network::Partition,
    rollback, sickness,
    workload::Workload,
};

/// Faults that overlap in time.
pub(crate) struct Incident {
    strikes: Vec<Strike>,
    /// For at least this long all are in force.
    length: Duration,
    /// Between the end of one and of the next, so that a host comes back to a cluster that is still hurt.
    gap: Duration,
}

impl Incident {
    pub(crate) fn plan(faults: &[Fault], leader: Host, mut random: Rng) -> Self {
        let length = faults.iter().map(|fault| fault.length(&mut random)).max().unwrap_or_default();
        let gap = Duration::from_millis(random.u64(..2000));
        let (mut strikes, mut taken) = (Vec::new(), Vec::new());
        for &fault in faults {
            let victims = fault.victims(leader, &taken, &mut random.fork());
            taken.extend(&victims);
            strikes.push(Strike { fault, victims });
        }
        random.shuffle(&mut strikes);
        Self { strikes, length, gap }
    }

    /// The cluster must be healthy, so that no chunk loses more than one copy.
    pub(crate) async fn run(&self, cluster: &mut Cluster, workload: &Workload) -> Result<()> {
        for strike in &self.strikes {
            strike.prepare(cluster, workload).await?;
        }
        for strike in &self.strikes {
            strike.begin(cluster).await?;
        }
        let checks = self.strikes.iter().map(|strike| strike.check_in_force(cluster, workload));
        tokio::try_join!(try_join_all(checks), async {
            sleep(self.length).await;
            Ok(())
        })?;
        for (strike, wait) in self.strikes.iter().zip([Duration::ZERO, self.gap]) {
            sleep(wait).await;
            strike.end(cluster).await?;
        }
        Ok(())
    }

    pub(crate) async fn await_recovery(
        &self,
        cluster: &mut Cluster,
        workload: &Workload,
    ) -> Result<()> {
        cluster.await_health().await?;
        for strike in &self.strikes {
            strike.check_recovered(cluster, workload).await?;
        }
        markers::delete(workload).await?;
        workload.await_writes().await
    }
}

impl fmt::Display for Incident {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |Strike { fault, victims }: &Strike| {
            let names: Vec<_> = victims.iter().map(|host| host.name).collect();
            let is_everyone = fault.target() == Target::Everyone;
            format!("{fault:?} at {}", if is_everyone { "all".into() } else { names.join(", ") })
        };
        formatter.write_str(&self.strikes.iter().map(describe).collect::<Vec<_>>().join(" and "))
    }
}

struct Strike {
    fault: Fault,
    victims: Vec<Host>,
}

impl Strike {
    async fn prepare(&self, cluster: &Cluster, workload: &Workload) -> Result<()> {
        match self.fault {
            Fault::RollBackNode | Fault::RollBackLeader | Fault::RollBackFollower => {
                rollback::save(cluster, &self.victims).await?;
                markers::write(workload).await
            }
            _ => Ok(()),
        }
    }

    async fn begin(&self, cluster: &mut Cluster) -> Result<()> {
        let (victims, victim) = (&self.victims[..], self.victims[0]);
        let others: Vec<Host> = Host::all().filter(|host| !victims.contains(host)).collect();
        match self.fault {
            Fault::KillNode | Fault::KillLeader => cluster.stop(victims, Signal::KILL).await,
            Fault::WipeDisk => crash(cluster, victims, Disk::wipe).await,
            Fault::PowerCut => crash(cluster, victims, Disk::lose_power).await,
            Fault::FreezeNode | Fault::FreezeLeader => cluster.signal(victim, Signal::STOP),
            Fault::IsolateSite => self.partition().separate(victims, &others).await,
            Fault::StrandNode => self.partition().separate(victims, &COORDINATORS).await,
            Fault::DeafenNode => self.partition().block(&others, victims).await,
            Fault::MuteLeader => self.partition().block(victims, &others).await,
            Fault::RollingRestart => {
                for &host in victims {
                    cluster.stop(&[host], Signal::TERM).await?;
                    cluster.start(host)?;
                    cluster.await_ready(host).await?;
                }
                Ok(())
            }
            Fault::FillDisk => Disk(victim).fill(),
            Fault::RollBackNode | Fault::RollBackLeader | Fault::RollBackFollower => {
                cluster.stop(victims, Signal::KILL).await?;
                rollback::restore(victims).await
            }
            Fault::CloneNode | Fault::CloneCoordinator => cloning::copy(cluster, victim).await,
            Fault::StallDisk => Disk(victim).freeze().await,
            Fault::LockDisk => cluster.while_paused(&[victim], Disk(victim).lock()).await,
            Fault::AbortDisk => Disk(victim).abort().await,
        }
    }

    async fn check_in_force(&self, cluster: &Cluster, workload: &Workload) -> Result<()> {
        let victim = self.victims[0];
        match self.fault {
            Fault::CloneNode | Fault::CloneCoordinator => {
                cloning::check_refused(cluster, victim).await
            }
            Fault::StallDisk | Fault::LockDisk | Fault::AbortDisk => {
                sickness::await_report(cluster, workload, victim).await?;
                sickness::await_prompt_writes(workload, victim).await
            }
            _ => Ok(()),
        }
    }

    async fn end(&self, cluster: &mut Cluster) -> Result<()> {
        let victim = self.victims[0];
        match self.fault {
            Fault::KillNode
            | Fault::KillLeader
            | Fault::WipeDisk
            | Fault::PowerCut
            | Fault::RollBackNode
            | Fault::RollBackLeader
            | Fault::RollBackFollower => {
                self.victims.iter().try_for_each(|&host| cluster.start(host))
            }
            Fault::FreezeNode | Fault::FreezeLeader => cluster.signal(victim, Signal::CONT),
            Fault::IsolateSite | Fault::StrandNode | Fault::DeafenNode | Fault::MuteLeader => {
                self.partition().heal().await
            }
            Fault::RollingRestart => Ok(()),
            Fault::FillDisk => Disk(victim).make_room(),
            Fault::CloneNode | Fault::CloneCoordinator => Disk(victim.spare()).destroy().await,
            Fault::StallDisk => Disk(victim).thaw().await,
            Fault::LockDisk => cluster.while_paused(&[victim], Disk(victim).unlock()).await,
            Fault::AbortDisk => {
                cluster.stop(&[victim], Signal::TERM).await?;
                Disk(victim).remount().await?;
                cluster.start(victim)
            }
        }
    }

    async fn check_recovered(&self, cluster: &mut Cluster, workload: &Workload) -> Result<()> {
        let victim = self.victims[0];
        match self.fault {
            Fault::RollBackNode => markers::await_on_every_disk(cluster, workload).await,
            Fault::RollBackLeader | Fault::RollBackFollower => {
                rollback::check_counts_in_majority(cluster, workload, victim).await
            }
            Fault::StallDisk | Fault::LockDisk | Fault::AbortDisk => markers::write(workload).await,
            _ => Ok(()),
        }
        .with_context(|| format!("{victim} did not recover"))
    }

    fn partition(&self) -> Partition {
        Partition(format!("{:?}", self.fault))
    }
}

async fn crash(
    cluster: &mut Cluster,
    victims: &[Host],
    damage: impl AsyncFn(&Disk) -> Result<()>,
) -> Result<()> {
    cluster.stop(victims, Signal::KILL).await?;
    try_join_all(victims.iter().map(async |&host| damage(&Disk(host)).await)).await.map(drop)
}
