//! The coordinator: the catalog on Raft, who is in the cluster, and where each group's copies belong.
//!
//! File bytes never pass through it.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod leader;
mod raft;
mod service;
mod settings;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use futures::FutureExt;
use isobar_proto::{
    Dialer, ListenError, serve_until, sized,
    v1::{
        admin_server::AdminServer, coordinator_server::CoordinatorServer, raft_server::RaftServer,
    },
};
use isobar_types::{BadSetting, Label};
use tracing::info;

pub use crate::settings::{Member, Settings};
use crate::{leader::Office, raft::Consensus, service::Service};

/// Why the coordinator could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Setting(#[from] BadSetting),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error("cannot use the data folder {0}: {1}")]
    Folder(PathBuf, raft::Fault),
    #[error(
        "{0} is not among the coordinators that this data folder knows: put its `name` back, or if it was removed, empty the folder"
    )]
    NoMember(Label),
    #[error(
        "{0} has served before, and its data folder is now empty. Bring the folder back; or run `isobar coordinators remove {0}`, start it with `join = true`, and add it again"
    )]
    Forgetful(Label),
    #[error("cannot restore {0}: {1}")]
    Restore(PathBuf, raft::Fault),
    #[error("the catalog has stopped: {0}")]
    Raft(raft::Fault),
    #[error("the server has stopped: {0}")]
    Serve(#[from] tonic::transport::Error),
}

/// Fills the coordinator's empty data folder from a backup.
pub async fn restore(settings: &Settings, backup: &Path) -> Result<(), Error> {
    settings.check()?;
    raft::restore(settings, backup).await.map_err(|fault| Error::Restore(backup.into(), fault))
}

/// Serves until `stop`, or until something fatal happens. Dropping the future at any moment loses nothing.
pub async fn run(settings: Settings, stop: impl Future<Output = ()>) -> Result<(), Error> {
    settings.check()?;
    let incoming = isobar_proto::listen(settings.listen, settings.insecure)?;
    let dialer = Arc::new(Dialer::new(settings.routes.clone()));
    let consensus = Consensus::start(&settings, dialer.clone()).await?;
    let office = Arc::new(Office::new(consensus.clone(), dialer, settings.policy()));
    info!(name = %settings.name, listen = %settings.listen, "coordinator started");

    let service = Service { office: office.clone(), name: settings.name };
    let router = isobar_proto::server()
        .add_service(tonic_health::server::health_reporter().1)
        .add_service(sized!(RaftServer::new(consensus.clone())))
        .add_service(sized!(CoordinatorServer::new(service.clone())))
        .add_service(AdminServer::new(service));
    let server =
        serve_until(stop, |told| router.serve_with_incoming_shutdown(incoming, told.map(drop)));
    tokio::select! {
        served = server => Ok(served?),
        fault = consensus.failure() => Err(Error::Raft(fault)),
        never = office.attend() => match never {},
    }
}
