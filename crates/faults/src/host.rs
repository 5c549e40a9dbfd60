//! The machines of the cluster.

use std::fmt;

/// This folder exists only in the suite's own mount namespace, and in memory.
pub(crate) const SCRATCH: &str = "/run";
pub(crate) const PORT: u16 = 7000;
pub(crate) const SITES: [&str; 3] = ["east", "west", "north"];

pub(crate) const COORDINATORS: [Host; 3] = [
    Host { name: "coordinator-1", site: "east", number: 11 },
    Host { name: "coordinator-2", site: "west", number: 12 },
    Host { name: "coordinator-3", site: "north", number: 13 },
];

pub(crate) const NODES: [Host; 5] = [
    Host { name: "east-1", site: "east", number: 21 },
    Host { name: "east-2", site: "east", number: 22 },
    Host { name: "west-1", site: "west", number: 23 },
    Host { name: "west-2", site: "west", number: 24 },
    Host { name: "north-1", site: "north", number: 25 },
];

/// These hosts are empty until a coordinator or a node is cloned.
pub(crate) const SPARES: [Host; 2] = [
    Host { name: "spare-1", site: "spare", number: 31 },
    Host { name: "spare-2", site: "spare", number: 32 },
];

/// A host has a network namespace, a disk and one daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Host {
    pub(crate) name: &'static str,
    pub(crate) site: &'static str,
    number: u8,
}

impl Host {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        COORDINATORS.into_iter().chain(NODES)
    }

    pub(crate) fn role(self) -> &'static str {
        if NODES.contains(&self) { "node" } else { "coordinator" }
    }

    pub(crate) fn ip(self) -> String {
        format!("10.77.0.{}", self.number)
    }

    pub(crate) fn address(self) -> String {
        format!("{}:{PORT}", self.ip())
    }

    pub(crate) fn mount_point(self) -> String {
        format!("{SCRATCH}/{self}")
    }

    pub(crate) fn data_folder(self) -> String {
        format!("{}/data", self.mount_point())
    }

    /// Returns the host where a clone of this host runs.
    pub(crate) fn spare(self) -> Self {
        SPARES[usize::from(NODES.contains(&self))]
    }
}

impl fmt::Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}
