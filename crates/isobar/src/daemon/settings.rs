//! What the command line needs to know of a node's settings and of a coordinator's.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use serde::{Serialize, de::DeserializeOwned};

use crate::role::Role;

/// The settings of one kind of daemon.
pub(super) trait DaemonSettings: Serialize + DeserializeOwned {
    const ROLE: Role;

    /// Settings with every table and list present, from which all the keys are known.
    const EXAMPLE: &str;

    /// Lists the paths in the settings, so that relative ones can be resolved.
    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf>;

    fn check(&self) -> Result<()>;
}

impl DaemonSettings for isobar_node::Settings {
    const ROLE: Role = Role::Node;
    const EXAMPLE: &str = "name = 'n'\ndata_dir = 'd'\ncoordinators = []\n\
        s3.listen = '[::]:1'\nhttp.listen = '[::]:1'\nlinks = [{ to = 'n' }]\nroutes = [{ to = 'a:1', via = 'b:1' }]";

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let ports =
            self.s3.iter_mut().chain(&mut self.http).filter_map(|port| port.tls_dir.as_mut());
        ports.chain(&mut self.tls_dir).chain([&mut self.data_dir])
    }

    fn check(&self) -> Result<()> {
        isobar_node::check(self).map(drop).map_err(in_one_line)
    }
}

impl DaemonSettings for isobar_coordinator::Settings {
    const ROLE: Role = Role::Coordinator;
    const EXAMPLE: &str = "name = 'n'\ndata_dir = 'd'\nhttp.listen = '[::]:1'\n\
        members = [{ name = 'n', address = 'a:1' }]\nroutes = [{ to = 'a:1', via = 'b:1' }]";

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let ports = self.http.iter_mut().filter_map(|port| port.tls_dir.as_mut());
        ports.chain(&mut self.tls_dir).chain(&mut self.key_file).chain([&mut self.data_dir])
    }

    fn check(&self) -> Result<()> {
        isobar_coordinator::check(self).map_err(in_one_line)
    }
}

/// Drops an error's chain of causes, which the daemons' messages already include.
pub(super) fn in_one_line(error: impl std::error::Error) -> anyhow::Error {
    anyhow!("{error}")
}
