//! The coordinator: the catalog on Raft, who is in the cluster, and where each group's copies belong.
//!
//! File bytes never pass through it.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod error;
mod http;
mod leader;
mod raft;
mod service;
mod settings;

use std::{path::Path, sync::Arc};

use isobar_daemon::{Dialer, Logged, http::Listener, security::Security, serve_until};
use isobar_proto::{
    sized,
    v1::{
        admin_server::AdminServer, coordinator_server::CoordinatorServer, raft_server::RaftServer,
    },
};
use tracing::info;

pub use crate::{
    error::Error,
    settings::{Member, Settings},
};
use crate::{
    http::Probes,
    leader::{GrpcNodeClient, LeaderConfig, Leadership, Retention},
    service::{AdminService, NodeService},
};

/// Fills the coordinator's empty data folder from a backup.
pub async fn restore(settings: &Settings, backup: &Path) -> Result<(), Error> {
    settings.check()?;
    raft::restore(settings, backup)
        .await
        .map_err(|error| Error::Restore(backup.into(), error.into()))
}

/// Finds what would keep a coordinator from starting, without touching its data or its ports.
pub fn check(settings: &Settings) -> Result<(), Error> {
    settings.check()?;
    let security = Security::load(settings.tls_dir.as_deref())?;
    settings.admin_key()?;
    isobar_daemon::check_exposure(
        "listen",
        settings.listen,
        security.is_on() || settings.insecure,
    )?;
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
    let incoming = isobar_daemon::listen(settings.listen)?;
    let http = Listener::bind(settings.http.as_ref(), "http", tls_dir, settings.insecure)?;
    let dialer = Arc::new(Dialer::new(settings.routes.clone(), security.clone()));
    let (consensus, raft_service) = raft::start(&settings, dialer.clone()).await?;
    let config = LeaderConfig {
        policy: settings.policy(),
        retention: Retention {
            upload_expiry: settings.upload_expiry,
            set_aside_for: settings.set_aside_for,
        },
        admin_key,
        node_client: Arc::new(GrpcNodeClient(dialer)),
    };
    let leadership = Arc::new(Leadership::new(consensus.clone(), config));
    info!(name = %settings.name, listen = %settings.listen, "coordinator started");

    let node_service = NodeService { leadership: leadership.clone() };
    let admin_service = AdminService { leadership: leadership.clone(), name: settings.name };
    let router = security
        .server()?
        .layer(tower::layer::layer_fn(|server| Logged { server, on_client_call: None }))
        .add_routes(isobar_daemon::reflection(&["Admin", "Coordinator", "Raft"]))
        .add_service(tonic_health::server::health_reporter().1)
        .add_service(security.for_daemons_only(sized!(RaftServer::new(raft_service))))
        .add_service(security.for_daemons_only(sized!(CoordinatorServer::new(node_service))))
        .add_service(security.for_daemons_only(AdminServer::new(admin_service)));
    let probes = Arc::new(Probes::new(consensus.clone(), security.is_on()));
    let server = serve_until(stop, |stopping| async {
        tokio::join!(
            router.serve_with_incoming_shutdown(incoming, stopping.clone()),
            http.serve(probes, stopping)
        )
        .0
    });
    tokio::select! {
        served = server => Ok(served?),
        error = consensus.failure() => Err(Error::Raft(error)),
        never = leadership.run() => match never {},
    }
}
