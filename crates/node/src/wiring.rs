//! Building each part from the handles that it needs. This is the map of what may touch what.

use std::sync::Arc;

use isobar_daemon::Dialer;
use isobar_proto::Address;
use isobar_store::Store;

use crate::{
    auth::Authenticator,
    cluster::Cluster,
    gateway::Gateway,
    maintenance::{
        DamageChecker, GuestStore, HoldingsReporter, Maintenance, Mover, Reclaimer, Reconciler,
        Salvager, Scrubber,
    },
    membership::{
        ClusterUpdater, HeartbeatLoop, Joiner, Membership, ProcessIdentity, StatusReporter,
    },
    node::{Node, Transports},
    reader::Reader,
    rounds::{Prober, RoundsDriver},
    rpc::{CoordinatorClient, NamespaceClient, RemoteCatalog, RemotePeers},
    service::PeerService,
    settings::Settings,
    storage::{Disk, Storage},
    web::WebHandler,
    write::{ChunkReplicator, Committer, WriteRulesCache, Writer},
};

/// The shared parts, calling other daemons over gRPC.
pub(crate) fn node(
    settings: Arc<Settings>,
    store: Store,
    coordinator: Arc<CoordinatorClient>,
    dialer: Arc<Dialer>,
) -> Node {
    let cluster = Cluster::new(&settings);
    let Cluster { peers, session, .. } = cluster.clone();
    let catalog = Arc::new(RemoteCatalog { coordinator, session: session.clone() });
    let remote = Arc::new(RemotePeers { dialer, peers, session });
    let transports = Transports { catalog, chunks: remote.clone(), rounds: remote };
    Node::new(settings, Arc::new(Disk::new(store)), cluster, transports)
}

pub(crate) fn gateway(node: &Node, coordinator: Arc<CoordinatorClient>) -> Gateway {
    let Node { cluster, limits, metrics, settings, .. } = node.clone();
    let namespace = Arc::new(NamespaceClient { coordinator, session: cluster.session });
    let (auth, reader, writer) = (authenticator(node), reader(node), writer(node));
    Gateway { auth, limits, metrics, namespace, reader, settings, writer }
}

pub(crate) fn peer_service(node: &Node, process: Arc<ProcessIdentity>) -> PeerService {
    let Node { cluster, storage: Storage { chunks, receiver, .. }, records, rounds, .. } =
        node.clone();
    let (name, Cluster { peers, session, .. }) = (node.settings.name.clone(), cluster);
    PeerService { name, chunks, peers, process, receiver, records, rounds, session }
}

pub(crate) fn web_handler(node: &Node, coordinator: Arc<CoordinatorClient>) -> WebHandler {
    let Node { cluster, limits, metrics, rounds, .. } = node.clone();
    let (name, auth) = (node.settings.name.clone(), authenticator(node));
    WebHandler { name, auth, coordinator, lease: cluster.lease, limits, metrics, rounds }
}

pub(crate) fn membership(
    node: &Node,
    coordinator: Arc<CoordinatorClient>,
    process: Arc<ProcessIdentity>,
    address: Address,
) -> Membership {
    let Node { cluster, storage: Storage { disk, .. }, settings, .. } = node.clone();
    let Cluster { config, heartbeat, session, .. } = cluster;
    let heartbeats = HeartbeatLoop {
        config: config.clone(),
        coordinator: coordinator.clone(),
        heartbeat,
        reporter: status_reporter(node),
        session: session.clone(),
        updater: cluster_updater(node),
    };
    let joiner = Joiner {
        address,
        config: config.clone(),
        coordinator,
        disk,
        process,
        session: session.clone(),
        settings,
    };
    Membership { config, heartbeats, joiner, session }
}

pub(crate) fn authenticator(node: &Node) -> Arc<Authenticator> {
    let Cluster { config, heartbeat, lease, .. } = node.cluster.clone();
    Arc::new(Authenticator {
        requires_key: node.settings.tls_dir.is_some(),
        config,
        heartbeat,
        lease,
    })
}

pub(crate) fn reader(node: &Node) -> Arc<Reader> {
    let Node { demand, guests, holders, limits, metrics, records, .. } = node.clone();
    let (heartbeat, queue) = (node.cluster.heartbeat.clone(), node.storage.queue.clone());
    Arc::new(Reader { demand, guests, heartbeat, holders, limits, metrics, queue, records })
}

pub(crate) fn writer(node: &Node) -> Arc<Writer> {
    let Cluster { config, heartbeat, peers, session, .. } = node.cluster.clone();
    let Node { guests, holders, limits, transports, .. } = node.clone();
    let (replicator, rules) =
        (Arc::new(ChunkReplicator { config, heartbeat, holders, peers }), write_rules(node));
    let committer = committer(node, replicator.clone(), rules.clone());
    Arc::new(Writer {
        catalog: transports.catalog,
        committer,
        guests,
        limits,
        replicator,
        rules,
        session,
    })
}

fn committer(
    node: &Node,
    replicator: Arc<ChunkReplicator>,
    rules: Arc<WriteRulesCache>,
) -> Arc<Committer> {
    let Node { cluster, demand, guests, limits, metrics, records, transports, .. } = node.clone();
    let (catalog, heartbeat) = (transports.catalog, cluster.heartbeat);
    Arc::new(Committer {
        catalog,
        demand,
        guests,
        heartbeat,
        limits,
        metrics,
        replicator,
        records,
        rules,
    })
}

pub(crate) fn write_rules(node: &Node) -> Arc<WriteRulesCache> {
    let Node { cluster, rounds, transports, .. } = node.clone();
    let Cluster { config, heartbeat, lease, peers, session } = cluster;
    Arc::new(WriteRulesCache::new(
        transports.catalog,
        config,
        heartbeat,
        lease,
        peers,
        rounds,
        session,
    ))
}

pub(crate) fn prober(node: &Node) -> Prober {
    let Cluster { config, peers, .. } = node.cluster.clone();
    Prober { config, peers, transport: node.transports.rounds.clone() }
}

pub(crate) fn rounds_driver(node: &Node) -> Arc<RoundsDriver> {
    let Node { cluster, storage, transports, demand, metrics, rounds, .. } = node.clone();
    let (Cluster { config, peers, session, .. }, Storage { chunks, disk, room, .. }) =
        (cluster, storage);
    let (name, catalog, transport) =
        (node.settings.name.clone(), transports.catalog, transports.rounds);
    Arc::new(RoundsDriver {
        name,
        catalog,
        chunks,
        config,
        demand,
        disk,
        metrics,
        peers,
        room,
        rounds,
        session,
        transport,
    })
}

pub(crate) fn status_reporter(node: &Node) -> StatusReporter {
    let Node { cluster, storage, demand, metrics, rounds, .. } = node.clone();
    let Cluster { config, peers, session, .. } = cluster;
    let Storage { chunks, disk, reconcile, room, .. } = storage;
    StatusReporter {
        chunks,
        config,
        demand,
        disk,
        metrics,
        peers,
        reconcile,
        room,
        rounds,
        session,
    }
}

pub(crate) fn cluster_updater(node: &Node) -> ClusterUpdater {
    let Node { cluster, storage, guests, metrics, records, rounds, .. } = node.clone();
    let Storage { queue, reconcile, room, .. } = storage;
    ClusterUpdater { cluster, guests, metrics, queue, reconcile, records, room, rounds }
}

pub(crate) fn maintenance(node: &Node) -> Maintenance {
    Maintenance {
        config: node.cluster.config.clone(),
        disk: node.storage.disk.clone(),
        queue: node.storage.queue.clone(),
        checker: damage_checker(node),
        guest_store: guest_store(node),
        mover: mover(node),
        reclaimer: reclaimer(node),
        reconciler: reconciler(node),
        salvager: salvager(node),
    }
}

fn holdings_reporter(node: &Node) -> HoldingsReporter {
    let Node { cluster: Cluster { config, session, .. }, metrics, transports, .. } = node.clone();
    HoldingsReporter { catalog: transports.catalog, config, metrics, session }
}

pub(crate) fn damage_checker(node: &Node) -> DamageChecker {
    let Node { cluster, storage: Storage { disk, queue, .. }, transports, .. } = node.clone();
    let (catalog, reporter) = (transports.catalog, holdings_reporter(node));
    DamageChecker { catalog, disk, queue, reporter, session: cluster.session }
}

pub(crate) fn guest_store(node: &Node) -> GuestStore {
    let Node { cluster, storage: Storage { chunks, room, .. }, guests, records, .. } = node.clone();
    let Cluster { config, heartbeat, session, .. } = cluster;
    let (catalog, reporter) = (node.transports.catalog.clone(), holdings_reporter(node));
    GuestStore { catalog, chunks, config, guests, heartbeat, records, reporter, room, session }
}

pub(crate) fn mover(node: &Node) -> Mover {
    let Node { cluster, storage: Storage { chunks, queue, .. }, holders, metrics, .. } =
        node.clone();
    let Cluster { config, heartbeat, session, .. } = cluster;
    let (catalog, reporter) = (node.transports.catalog.clone(), holdings_reporter(node));
    Mover { catalog, chunks, config, heartbeat, holders, metrics, queue, reporter, session }
}

pub(crate) fn reclaimer(node: &Node) -> Reclaimer {
    let Cluster { config, heartbeat, session, .. } = node.cluster.clone();
    let Storage { checkpointer, disk, queue, reconcile, room, .. } = node.storage.clone();
    let catalog = node.transports.catalog.clone();
    Reclaimer { catalog, checkpointer, config, disk, heartbeat, queue, reconcile, room, session }
}

pub(crate) fn reconciler(node: &Node) -> Reconciler {
    let Cluster { heartbeat, session, .. } = node.cluster.clone();
    let Storage { disk, reconcile, .. } = node.storage.clone();
    let (catalog, reporter) = (node.transports.catalog.clone(), holdings_reporter(node));
    Reconciler { catalog, disk, heartbeat, reconcile, reporter, salvager: salvager(node), session }
}

fn salvager(node: &Node) -> Salvager {
    let Node { storage: Storage { chunks, disk, .. }, transports, .. } = node.clone();
    Salvager { catalog: transports.catalog, checker: damage_checker(node), chunks, disk }
}

pub(crate) fn scrubber(node: &Node) -> Scrubber {
    let Cluster { config, heartbeat, session, .. } = node.cluster.clone();
    let Node { settings, storage: Storage { disk, queue, .. }, transports, .. } = node.clone();
    let (period, catalog, checker) =
        (settings.scrub_period, transports.catalog, damage_checker(node));
    Scrubber { period, catalog, checker, config, disk, heartbeat, queue, session }
}
