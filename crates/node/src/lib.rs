//! The node: it stores chunks, serves clients, measures demand, and holds rounds with its peers.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod checkpoint;
mod coordinator;
mod disk;
mod disk_health;
mod failures;
mod gate;
mod gateway;
mod hashed;
mod heartbeat;
mod inventory;
mod keeper;
mod ledger;
mod lodging;
mod membership;
mod metrics;
mod peers;
mod read;
mod records;
mod room;
mod rounds;
mod rules;
mod scrub;
mod service;
mod settings;
mod spool;
mod web;
mod write;

use std::{path::PathBuf, sync::Arc, time::Duration};

use futures::{FutureExt, Stream, StreamExt, future::select_all, stream::BoxStream};
use isobar_placement::Meter;
use isobar_proto::{
    Address, Dialer, ListenError,
    http::{Handler, Listener},
    request::Logged,
    security::{Security, SecurityError},
    serve_until, sized,
    v1::{self, admin_server::AdminServer, files_server::FilesServer, peer_server::PeerServer},
};
use isobar_store::{Checkpoint, Store};
use isobar_types::{BadSetting, Policy, random_id};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tonic::Status;
use tracing::info;

use crate::{
    coordinator::Coordinator,
    disk::Disk,
    gate::Keys,
    heartbeat::Pulse,
    inventory::Inventory,
    keeper::Chores,
    ledger::Ledger,
    lodging::Lodging,
    metrics::{Metrics, Protocol},
    peers::Peers,
    records::Records,
    room::Room,
    rounds::Arena,
    rules::LocalRules,
    service::Service,
    spool::Spool,
    write::Briefings,
};
pub use crate::{
    gateway::Gateway,
    read::Pieces,
    records::Record,
    settings::{LinkOverride, Settings},
    write::Staged,
};

/// How much of one get or put may be on its way at once.
const WINDOW_BYTES: usize = 16 << 20;
const MAX_CHUNKS_AHEAD: usize = 32;

/// The windows of all gets and puts together.
const BUFFER_BYTES: usize = 512 << 20;
const BUFFER_WAIT: Duration = Duration::from_secs(10);

/// The longest that a start waits for the disk to be compared, and a stop for the last checkpoint.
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

/// What the node's tasks share. No blocking lock is held across an `await`, or while another is taken.
struct Node {
    settings: Settings,
    disk: Disk,
    spool: Spool,
    coordinator: Coordinator,
    peers: Peers,
    ledger: Ledger,
    /// What it answers when the coordinator asks who is at its address.
    identity: Mutex<v1::Identity>,
    saved_checkpoint: tokio::sync::Mutex<Option<Checkpoint>>,
    inventory: Inventory,
    rules: Mutex<LocalRules>,
    pulse: Pulse,
    chores: Chores,
    room: Mutex<Room>,
    keys: Mutex<Keys>,
    requests: Arc<Semaphore>,
    buffers: Arc<Semaphore>,
    /// The number of a requested scrub that is yet to be done.
    scrub_wanted: watch::Sender<Option<u64>>,
    policy: Mutex<Policy>,
    records: Mutex<Records>,
    meter: Mutex<Meter>,
    lodging: Mutex<Lodging>,
    arena: Mutex<Arena>,
    briefings: Mutex<Briefings>,
    metrics: Metrics,
}

/// Finds what would keep a node from starting, without touching its data or its ports. Returns the
/// address at which others would reach it.
pub fn check(settings: &Settings) -> Result<Address, Error> {
    let advertised = settings.check()?;
    let security = Security::load(settings.tls_dir.as_deref())?;
    isobar_proto::check_exposure("listen", settings.listen, security.is_on() || settings.insecure)?;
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
    let (advertised, tls_dir) = (check(&settings)?, settings.tls_dir.as_deref());
    let security = Security::load(tls_dir)?;
    let incoming = isobar_proto::listen(settings.listen)?;
    let had_folder = settings.data_dir.exists();
    let opened =
        Store::open(&settings.data_dir, settings.capacity.map(|capacity| capacity.as_u64()));
    let opened = opened.and_then(|(store, identity)| {
        match identity.node.clone().filter(|owner| *owner != settings.name) {
            Some(owner) => Err(isobar_store::Error::Foreign(owner)),
            None => Ok((store, identity)),
        }
    });
    let (store, identity) =
        opened.map_err(|error| Error::Folder(settings.data_dir.clone(), error))?;
    let s3 = Listener::bind(settings.s3.as_ref(), "s3", tls_dir, settings.insecure)?;
    let http = Listener::bind(settings.http.as_ref(), "http", tls_dir, settings.insecure)?;
    info!(name = %settings.name, site = %settings.site(), listen = %settings.listen, used_bytes = store.used_bytes(), "node started");

    let dialer = Arc::new(Dialer::new(settings.routes.clone(), security.clone()));
    let (spool, backlog) = Spool::new();
    let node = Arc::new(Node {
        disk: Disk::new(store, settings.max_rate),
        spool,
        coordinator: Coordinator::new(settings.coordinators.clone(), dialer.clone()),
        peers: Peers::new(&settings, dialer),
        ledger: Ledger::default(),
        identity: Mutex::new(v1::Identity { disk: identity.disk.0, token: random_id() }),
        saved_checkpoint: tokio::sync::Mutex::default(),
        inventory: Inventory::default(),
        rules: Mutex::default(),
        pulse: Pulse::default(),
        chores: Chores::default(),
        room: Mutex::default(),
        keys: Mutex::default(),
        requests: Arc::new(Semaphore::new(settings.max_requests as usize)),
        scrub_wanted: watch::Sender::default(),
        buffers: Arc::new(Semaphore::new(BUFFER_BYTES)),
        policy: Mutex::default(),
        records: Mutex::default(),
        meter: Mutex::default(),
        lodging: Mutex::default(),
        arena: Mutex::default(),
        briefings: Mutex::default(),
        metrics: Metrics::default(),
        settings,
    });
    let syncing = node.clone();
    tokio::spawn(backlog.drain(move |chunks| syncing.clone().sync_chunks(chunks)));

    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_service_status("", tonic_health::ServingStatus::NotServing).await;
    let service = Service(node.clone());
    let counting = node.clone();
    let edge =
        Arc::new(move |has_failed| counting.metrics.note_request(Protocol::Grpc, has_failed));
    let router = isobar_proto::server(&security)?
        .layer(tower::layer::layer_fn(move |server| Logged { server, edge: Some(edge.clone()) }))
        .add_routes(isobar_proto::reflection(&["Admin", "Files", "Peer"]))
        .add_service(health_service)
        .add_service(sized!(FilesServer::new(service.clone())))
        .add_service(security.for_daemons_only(sized!(PeerServer::new(service.clone()))))
        .add_service(AdminServer::new(service));
    let server = serve_until(stop, |told| async {
        let grpc = router.serve_with_incoming_shutdown(incoming, told.clone());
        let s3 = s3.serve(s3_front_end(Gateway(node.clone())), told.clone());
        tokio::join!(grpc, s3, http.serve(node.clone(), told)).0
    });
    let duties = async {
        node.pulse.first_beat().await;
        // Tasks of their own, so that a long round delays no heartbeat and spoils no measurement.
        let tasks = [
            node.clone().probe_peers().boxed(),
            node.clone().hold_rounds().boxed(),
            node.clone().scrub().boxed(),
            node.clone().keep_chunks().boxed(),
            node.clone().keep_checkpoint().boxed(),
            node.clone().watch_disk().boxed(),
        ]
        .map(|task| Box::pin(isobar_proto::detached(task)));
        let _ = tokio::time::timeout(BRIEF_WAIT, node.inventory.first_comparison()).await;
        health.set_service_status("", tonic_health::ServingStatus::Serving).await;
        select_all(tasks).await.0
    };
    let is_new = identity.cluster.is_none();
    let ended = tokio::select! {
        served = server => served.map_err(Error::from),
        ended = node.stay_in_touch(identity, advertised) => ended,
        error = node.watch_folder() => Err(Error::Folder(node.settings.data_dir.clone(), error)),
        never = duties => match never {},
    };
    let _ = tokio::time::timeout(BRIEF_WAIT, node.save_checkpoint()).await;
    // A mount point is left as bare as it was found.
    if is_new && node.ledger.standing().is_err() && matches!(ended, Err(Error::Refused(_))) {
        let emptied = node.disk.with_store(Store::remove_if_empty).await;
        if emptied.is_ok() && !had_folder {
            let _ = std::fs::remove_dir(&node.settings.data_dir);
        }
    }
    ended
}

impl Node {
    fn policy(&self) -> Policy {
        *self.policy.lock()
    }

    /// Counts a client's request until the result is dropped, or refuses it at once.
    fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.requests.clone().try_acquire_owned().map_err(|_| {
            let Settings { name, max_requests, .. } = &self.settings;
            Status::resource_exhausted(format!(
                "the node {name} has its `max_requests` of {max_requests} under way: try again"
            ))
        })
    }

    async fn watch_folder(&self) -> isobar_store::Error {
        loop {
            if let Err(error) = self.disk.with_store(Store::check_presence).await {
                return error;
            }
            tokio::time::sleep(self.policy().timing.heartbeat).await;
        }
    }

    /// Takes room for the window of a transfer of `bytes`.
    async fn reserve_window(&self, bytes: u64) -> Result<OwnedSemaphorePermit, Status> {
        let window = bytes.clamp(64 << 10, WINDOW_BYTES as u64) as u32;
        let permit =
            tokio::time::timeout(BUFFER_WAIT, self.buffers.clone().acquire_many_owned(window))
                .await;
        let busy = || {
            Status::resource_exhausted(format!(
                "the node {} has too many transfers under way: try again",
                self.settings.name
            ))
        };
        permit.ok().and_then(Result::ok).ok_or_else(busy)
    }
}

/// An answer that keeps its place among requests or buffers until it is dropped.
fn holding<T>(
    place: OwnedSemaphorePermit,
    answer: impl Stream<Item = T> + Send + 'static,
) -> BoxStream<'static, T> {
    let keep = move |_: &T| {
        let _held_by_the_stream = &place;
    };
    answer.inspect(keep).boxed()
}
