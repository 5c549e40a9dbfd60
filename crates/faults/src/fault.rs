//! The kinds of fault: which hosts each affects, for how long, and which may overlap.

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

/// A scope says which hosts a kind of fault affects. The faults of a pair choose theirs in this
/// order, so that the second has some host left.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Everyone,
    LeadersSite,
    Leader,
    Follower,
    Coordinator,
    Node,
}

impl Fault {
    pub(crate) fn scope(self) -> Scope {
        match self {
            Self::RollingRestart | Self::PowerCut => Scope::Everyone,
            Self::IsolateSite => Scope::LeadersSite,
            Self::KillLeader | Self::FreezeLeader | Self::MuteLeader | Self::RollBackLeader => {
                Scope::Leader
            }
            Self::RollBackFollower => Scope::Follower,
            Self::CloneCoordinator => Scope::Coordinator,
            _ => Scope::Node,
        }
    }

    /// Chooses among the hosts that another fault has not `taken`.
    pub(crate) fn hosts(self, leader: Host, taken: &[Host], random: &mut Rng) -> Vec<Host> {
        let mut one_of = |hosts: &[Host], except: Option<Host>| {
            let is_free = |host: &Host| !taken.contains(host) && Some(*host) != except;
            let free: Vec<Host> = hosts.iter().copied().filter(is_free).collect();
            random.choice(free).into_iter().collect()
        };
        match self.scope() {
            Scope::Everyone => Host::all().collect(),
            Scope::LeadersSite => Host::all().filter(|host| host.site == leader.site).collect(),
            Scope::Leader => vec![leader],
            Scope::Follower => one_of(&COORDINATORS, Some(leader)),
            Scope::Coordinator => one_of(&COORDINATORS, None),
            Scope::Node => one_of(&NODES, None),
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

    /// Returns whether the guarantees hold with both at once: every chunk keeps a copy, and the log a majority.
    pub(crate) fn can_overlap(self, other: Self) -> bool {
        let both = |test: fn(Self) -> bool| test(self) && test(other);
        self != other
            && both(|fault| fault.scope() != Scope::Everyone)
            && !both(|fault| matches!(fault, Self::WipeDisk | Self::RollBackNode))
            && !both(|fault| fault.scope() <= Scope::Follower)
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
