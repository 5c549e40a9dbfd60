//! The coordinator: the catalog on Raft, who is in the cluster, and where each group's copies belong.
//!
//! File bytes never pass through it.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod http;
mod leader;
mod raft;
mod service;
mod settings;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use isobar_proto::{
    Dialer, ListenError,
    http::Listener,
    request::Logged,
    security::{Security, SecurityError},
    serve_until, sized,
    v1::{
        admin_server::AdminServer, coordinator_server::CoordinatorServer, raft_server::RaftServer,
    },
};
use isobar_types::{BadSetting, Label};
use tracing::info;

pub use crate::settings::{Member, Settings};
use crate::{http::Probes, leader::Office, raft::Consensus, service::Service};

/// Why the coordinator could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Setting(#[from] BadSetting),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error(transparent)]
    Security(#[from] SecurityError),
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
    #[error("{0}")]
    Clone(String),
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

/// Finds what would keep a coordinator from starting, without touching its data or its ports.
pub fn check(settings: &Settings) -> Result<(), Error> {
    settings.check()?;
    let security = Security::load(settings.tls_dir.as_deref())?;
    settings.admin_key()?;
    isobar_proto::check_exposure("listen", settings.listen, security.is_on() || settings.insecure)?;
    if let Some(port) = &settings.http {
        port.check("http", settings.tls_dir.as_deref(), settings.insecure)?;
    }
    Ok(())
}

/// Serves until `stop`, or until something fatal happens. Dropping the future at any moment loses nothing.
pub async fn run(settings: Settings, stop: impl Future<Output = ()>) -> Result<(), Error> {
    check(&settings)?;
    let (tls_dir, admin_key) = (settings.tls_dir.as_deref(), settings.admin_key()?);
    let security = Security::load(tls_dir)?;
    let incoming = isobar_proto::listen(settings.listen)?;
    let http = Listener::bind(settings.http.as_ref(), "http", tls_dir, settings.insecure)?;
    let dialer = Arc::new(Dialer::new(settings.routes.clone(), security.clone()));
    let consensus = Consensus::start(&settings, dialer.clone()).await?;
    let office = Arc::new(Office::new(consensus.clone(), dialer, &settings, admin_key));
    info!(name = %settings.name, listen = %settings.listen, "coordinator started");

    let service = Service { office: office.clone(), name: settings.name };
    let router = isobar_proto::server(&security)?
        .layer(tower::layer::layer_fn(|server| Logged { server, edge: None }))
        .add_routes(isobar_proto::reflection(&["Admin", "Coordinator", "Raft"]))
        .add_service(tonic_health::server::health_reporter().1)
        .add_service(security.for_daemons_only(sized!(RaftServer::new(consensus.clone()))))
        .add_service(security.for_daemons_only(sized!(CoordinatorServer::new(service.clone()))))
        .add_service(security.for_daemons_only(AdminServer::new(service)));
    let probes = Arc::new(Probes::new(consensus.clone(), security.is_on()));
    let server = serve_until(stop, |told| async {
        tokio::join!(
            router.serve_with_incoming_shutdown(incoming, told.clone()),
            http.serve(probes, told)
        )
        .0
    });
    tokio::select! {
        served = server => Ok(served?),
        fault = consensus.failure() => Err(Error::Raft(fault)),
        never = office.attend() => match never {},
    }
}
