//! The kinds of fault: whom each strikes, for how long, and which may strike together.

use std::time::Duration;

use clap::ValueEnum;
use fastrand::Rng;

use crate::host::{COORDINATORS, Host, NODES};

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
    /// A node comes back on an older copy of its folder.
    RollBackNode,
    RollBackLeader,
    RollBackFollower,
    /// A second daemon starts on a copy of a running node's folder.
    CloneNode,
    CloneCoordinator,
    /// Writes to a node's disk wait.
    StallDisk,
    /// Writes to a node's folder fail for a while.
    LockDisk,
    /// A node's file system turns read-only, until it is mounted again.
    AbortDisk,
}

/// In the order in which the faults of a pair choose, so that the second has some host left.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    Everyone,
    LeadersSite,
    Leader,
    Follower,
    Coordinator,
    Node,
}

impl Fault {
    pub(crate) fn target(self) -> Target {
        match self {
            Self::RollingRestart | Self::PowerCut => Target::Everyone,
            Self::IsolateSite => Target::LeadersSite,
            Self::KillLeader | Self::FreezeLeader | Self::MuteLeader | Self::RollBackLeader => {
                Target::Leader
            }
            Self::RollBackFollower => Target::Follower,
            Self::CloneCoordinator => Target::Coordinator,
            _ => Target::Node,
        }
    }

    /// Chooses among the hosts that another fault has not `taken`.
    pub(crate) fn victims(self, leader: Host, taken: &[Host], random: &mut Rng) -> Vec<Host> {
        let mut one_of = |hosts: &[Host], except: Option<Host>| {
            let is_free = |host: &Host| !taken.contains(host) && Some(*host) != except;
            let free: Vec<Host> = hosts.iter().copied().filter(is_free).collect();
            random.choice(free).into_iter().collect()
        };
        match self.target() {
            Target::Everyone => Host::all().collect(),
            Target::LeadersSite => Host::all().filter(|host| host.site == leader.site).collect(),
            Target::Leader => vec![leader],
            Target::Follower => one_of(&COORDINATORS, Some(leader)),
            Target::Coordinator => one_of(&COORDINATORS, None),
            Target::Node => one_of(&NODES, None),
        }
    }

    /// Shorter faults would not outlast a lease. Some are long enough for a node to be declared dead.
    /// A rollback is over at once, because the others then have no silence to warn them.
    pub(crate) fn length(self, random: &mut Rng) -> Duration {
        Duration::from_millis(match self {
            Self::RollingRestart | Self::PowerCut | Self::WipeDisk => 0,
            Self::RollBackNode | Self::RollBackLeader | Self::RollBackFollower => 0,
            Self::CloneNode | Self::CloneCoordinator => 0,
            Self::StrandNode => random.u64(6000..8000),
            _ => random.u64(3500..7500),
        })
    }

    /// Whether the promises hold with both at once: every chunk keeps a copy, and the log a majority.
    pub(crate) fn can_overlap(self, other: Self) -> bool {
        let both = |test: fn(Self) -> bool| test(self) && test(other);
        self != other
            && both(|fault| fault.target() != Target::Everyone)
            && !both(|fault| matches!(fault, Self::WipeDisk | Self::RollBackNode))
            && !both(|fault| fault.target() <= Target::Follower)
    }
}

#[cfg(test)]
mod tests {
    use super::Fault::*;

    #[test]
    fn no_pair_destroys_two_copies_or_takes_two_coordinators() {
        assert!(WipeDisk.can_overlap(KillLeader) && RollBackLeader.can_overlap(RollBackNode));
        assert!(!WipeDisk.can_overlap(RollBackNode));
        assert!(!RollBackFollower.can_overlap(RollBackLeader));
        assert!(!IsolateSite.can_overlap(RollBackFollower));
        assert!(!KillNode.can_overlap(PowerCut));
    }
}
