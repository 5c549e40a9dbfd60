//! The faults. Each strikes, lasts a while, and is undone.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use fastrand::Rng;
use futures::future::try_join_all;
use rustix::process::Signal;
use tokio::time::sleep;

use crate::{
    cluster::{Cluster, await_ready},
    disk::Disk,
    host::{COORDINATORS, Host, NODES},
    network,
};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Fault {
    KillNode,
    KillLeader,
    FreezeNode,
    FreezeLeader,
    /// The leader's site is cut off, with its nodes.
    IsolateSite,
    /// A node reaches its peers, but no coordinator.
    StrandNode,
    /// A node can call others, but cannot be called.
    DeafenNode,
    /// The leader can be called, but cannot call the other coordinators.
    MuteLeader,
    RollingRestart,
    WipeDisk,
    FillDisk,
    /// Every host at once loses what it had not synced.
    PowerCut,
}

impl Fault {
    /// Shorter faults would not outlast a lease. Some are long enough for a node to be declared dead.
    fn length(self, random: &mut Rng) -> Duration {
        Duration::from_millis(match self {
            Self::RollingRestart | Self::PowerCut | Self::WipeDisk => 0,
            Self::StrandNode => random.u64(6000..8000),
            _ => random.u64(3500..7500),
        })
    }

    /// Starts from a healthy cluster, so that no chunk loses more than one copy. Returns what it did.
    pub(crate) async fn strike(self, cluster: &mut Cluster, random: &mut Rng) -> Result<String> {
        let (node, leader) = (NODES[random.usize(..NODES.len())], cluster.leader().await?);
        let length = self.length(random);
        let victims: Vec<Host> = match self {
            Self::KillLeader | Self::FreezeLeader | Self::MuteLeader => vec![leader],
            Self::IsolateSite => Host::all().filter(|host| host.site == leader.site).collect(),
            Self::RollingRestart | Self::PowerCut => Host::all().collect(),
            _ => vec![node],
        };
        let others: Vec<Host> = Host::all().filter(|host| !victims.contains(host)).collect();
        match self {
            Self::KillNode | Self::KillLeader => {
                crash(cluster, &victims, async |_| {
                    sleep(length).await;
                    Ok(())
                })
                .await?;
            }
            Self::WipeDisk => crash(cluster, &victims, Disk::wipe).await?,
            Self::PowerCut => crash(cluster, &victims, Disk::lose_power).await?,
            Self::FreezeNode | Self::FreezeLeader => {
                cluster.signal(victims[0], Signal::STOP)?;
                sleep(length).await;
                cluster.signal(victims[0], Signal::CONT)?;
            }
            Self::IsolateSite => partition(network::separate(&victims, &others), length).await?,
            Self::StrandNode => {
                partition(network::separate(&victims, &COORDINATORS), length).await?
            }
            Self::DeafenNode => partition(network::block(&others, &victims), length).await?,
            Self::MuteLeader => partition(network::block(&victims, &others), length).await?,
            Self::RollingRestart => {
                for &host in &victims {
                    cluster.stop(&[host], Signal::TERM).await?;
                    cluster.start(host)?;
                    await_ready(host).await?;
                }
            }
            Self::FillDisk => {
                Disk(node).fill()?;
                sleep(length).await;
                Disk(node).make_room()?;
            }
        }
        let names: Vec<_> = victims.iter().map(|host| host.name).collect();
        Ok(format!(
            "{self:?} at {}",
            if others.is_empty() { "all".into() } else { names.join(", ") }
        ))
    }
}

async fn crash(
    cluster: &mut Cluster,
    victims: &[Host],
    meanwhile: impl AsyncFn(&Disk) -> Result<()>,
) -> Result<()> {
    cluster.stop(victims, Signal::KILL).await?;
    try_join_all(victims.iter().map(async |&host| meanwhile(&Disk(host)).await)).await?;
    victims.iter().try_for_each(|&host| cluster.start(host))
}

async fn partition(cut: impl Future<Output = Result<()>>, length: Duration) -> Result<()> {
    cut.await?;
    sleep(length).await;
    network::heal().await
}
