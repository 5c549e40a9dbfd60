//! The two kinds of daemon.

/// Whether a daemon is a node or a coordinator.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Role {
    Node,
    Coordinator,
}

impl Role {
    /// Returns the role's name, which is also the command that runs such a daemon.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Node => "node",
            Self::Coordinator => "coordinator",
        }
    }

    /// Names the folder in which `isobar local` keeps the daemons of this role.
    pub(crate) fn folder(self) -> &'static str {
        match self {
            Self::Node => "nodes",
            Self::Coordinator => "coordinators",
        }
    }
}
