//! Starting a node, running its tasks, and stopping it.

use std::{convert::Infallible, path::PathBuf, sync::Arc, time::Duration};

use futures::{FutureExt, future::select_all};
use isobar_daemon::{
    Dialer, ListenError, Logged, detached,
    http::{Handler, Listener},
    security::{Security, SecurityError},
    serve_until,
};
use isobar_proto::Address;
use isobar_store::{Identity, Store};
use isobar_types::BadSetting;
use tonic_health::{ServingStatus, server::HealthReporter};
use tower::layer::layer_fn;
use tracing::info;

use crate::{
    cluster::Cluster,
    gateway::Gateway,
    membership::{MembershipError, ProcessIdentity},
    metrics::Protocol,
    node::Node,
    rpc::CoordinatorClient,
    service::{self, AdminService, FilesService},
    settings::Settings,
    storage::Storage,
    wiring,
};

/// The longest that a start waits for the disk to be reconciled, and a stop for the last checkpoint.
const BRIEF_WAIT: Duration = Duration::from_secs(2);

/// Why the node could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Setting(#[from] BadSetting),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error(transparent)]
    Security(#[from] SecurityError),
    #[error("cannot use the data folder {0}: {1}")]
    Folder(PathBuf, isobar_store::Error),
    #[error("the coordinator has refused this node: {0}")]
    Refused(String),
    #[error("this node cannot join: {0}")]
    Removed(String),
    #[error("the server has stopped: {0}")]
    Serve(#[from] tonic::transport::Error),
}

/// Finds what would keep a node from starting, without touching its data or its ports. Returns the
/// address at which others would reach it.
pub fn check(settings: &Settings) -> Result<Address, Error> {
    let advertised = settings.check()?;
    let security = Security::load(settings.tls_dir.as_deref())?;
    isobar_daemon::check_exposure(
        "listen",
        settings.listen,
        security.is_on() || settings.insecure,
    )?;
    for (table, port) in [("s3", &settings.s3), ("http", &settings.http)] {
        if let Some(port) = port {
            port.check(table, settings.tls_dir.as_deref(), settings.insecure)?;
        }
    }
    Ok(advertised)
}

/// Serves until `stop`, the node has been drained, or something fatal happens. Dropping the future at any moment loses nothing.
pub async fn run(
    settings: Settings,
    s3_front_end: fn(Gateway) -> Arc<dyn Handler>,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let settings = Arc::new(settings);
    let (advertised, tls_dir) = (check(&settings)?, settings.tls_dir.as_deref());
    let folder_error = |error| Error::Folder(settings.data_dir.clone(), error);
    let security = Security::load(tls_dir)?;
    let incoming = isobar_daemon::listen(settings.listen)?;
    let absent = settings.data_dir.ancestors().take_while(|folder| !folder.exists());
    let new_folders: Vec<PathBuf> = absent.map(PathBuf::from).collect();
    let (store, identity) = open_store(&settings).map_err(folder_error)?;
    let s3 = Listener::bind(settings.s3.as_ref(), "s3", tls_dir, settings.insecure)?;
    let http = Listener::bind(settings.http.as_ref(), "http", tls_dir, settings.insecure)?;
    info!(name = %settings.name, site = %settings.site(), listen = %settings.listen, used_bytes = store.used_bytes(), "node started");

    let dialer = Arc::new(Dialer::new(settings.routes.clone(), security.clone()));
    let coordinator =
        Arc::new(CoordinatorClient::new(settings.coordinators.clone(), dialer.clone()));
    let node = wiring::node(settings.clone(), store, coordinator.clone(), dialer);
    let process = Arc::new(ProcessIdentity::new(identity.disk));
    let gateway = wiring::gateway(&node, coordinator.clone());
    let web = Arc::new(wiring::web_handler(&node, coordinator.clone()));
    let admin =
        AdminService { auth: wiring::authenticator(&node), coordinator: coordinator.clone() };
    let (files, peer) =
        (FilesService(gateway.clone()), wiring::peer_service(&node, process.clone()));
    let (routes, health) = service::routes(&security, admin, files, peer);
    let metrics = node.metrics.clone();
    let count_call = Arc::new(move |has_failed| metrics.record_request(Protocol::Grpc, has_failed));
    let logging =
        layer_fn(move |server| Logged { server, on_client_call: Some(count_call.clone()) });
    let router = security.server()?.layer(logging).add_routes(routes);
    health.set_service_status("", ServingStatus::NotServing).await;
    let server = serve_until(stop, |told| async {
        let grpc = router.serve_with_incoming_shutdown(incoming, told.clone());
        tokio::join!(grpc, s3.serve(s3_front_end(gateway), told.clone()), http.serve(web, told)).0
    });

    let is_new = identity.cluster.is_none();
    let ended = tokio::select! {
        served = server => served.map_err(Error::from),
        ended = wiring::membership(&node, coordinator, process, advertised).run(identity) => ended.map_err(|error| match error {
            MembershipError::Refused(refusal) => Error::Refused(refusal.to_string()),
            MembershipError::Removed(refusal) => Error::Removed(refusal.to_string()),
            MembershipError::Folder(error) => folder_error(error),
        }),
        error = watch_folder(&node) => Err(folder_error(error)),
        never = run_tasks(&node, health) => match never {},
    };
    let _ = tokio::time::timeout(BRIEF_WAIT, node.storage.checkpointer.save()).await;
    // A mount point is left as bare as it was found.
    if is_new && node.cluster.session.current().is_err() && matches!(ended, Err(Error::Refused(_)))
    {
        let emptied = node.storage.disk.with_store(Store::remove_if_empty).await;
        if emptied.is_ok() {
            let _ = new_folders.iter().try_for_each(std::fs::remove_dir);
        }
    }
    ended
}

fn open_store(settings: &Settings) -> Result<(Store, Identity), isobar_store::Error> {
    let (store, identity) =
        Store::open(&settings.data_dir, settings.capacity.map(|capacity| capacity.as_u64()))?;
    match identity.node.clone().filter(|owner| *owner != settings.name) {
        Some(owner) => Err(isobar_store::Error::Foreign(owner)),
        None => Ok((store, identity)),
    }
}

/// Runs the background tasks from the first heartbeat on.
async fn run_tasks(node: &Node, health: HealthReporter) -> Infallible {
    let Cluster { config, heartbeat, .. } = node.cluster.clone();
    let Storage { checkpointer, disk, reconcile, .. } = node.storage.clone();
    heartbeat.first_answer().await;
    let sick = node.metrics.sick.clone();
    let report_health = move |is_sick: bool| {
        sick.set(is_sick.into());
        heartbeat.request();
    };
    // Each is a task of its own, so that a long round delays no heartbeat and spoils no measurement.
    let tasks = [
        wiring::prober(node).run().boxed(),
        wiring::rounds_driver(node).run().boxed(),
        wiring::scrubber(node).run().boxed(),
        wiring::maintenance(node).run().boxed(),
        checkpointer.run(config).boxed(),
        async move { disk.watch(report_health).await }.boxed(),
    ]
    .map(|task| Box::pin(detached(task)));
    let _ = tokio::time::timeout(BRIEF_WAIT, reconcile.first_reconciled()).await;
    health.set_service_status("", ServingStatus::Serving).await;
    select_all(tasks).await.0
}

/// Returns when the data folder is no longer there.
async fn watch_folder(node: &Node) -> isobar_store::Error {
    loop {
        if let Err(error) = node.storage.disk.with_store(Store::check_presence).await {
            return error;
        }
        tokio::time::sleep(node.cluster.config.timing().heartbeat).await;
    }
}
