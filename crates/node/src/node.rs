//! The state that the node's parts share.

use std::sync::Arc;

use crate::{
    catalog::Catalog,
    cluster::Cluster,
    demand::DemandMeter,
    guests::GuestManager,
    holders::{ChunkTransport, HolderClient},
    limits::Limits,
    metrics::Metrics,
    record_cache::RecordCache,
    rounds::{RoundsState, RoundsTransport},
    settings::Settings,
    storage::{Disk, Storage},
};

/// The ways to the other daemons: gRPC when it runs, and fakes in tests.
#[derive(Clone)]
pub(crate) struct Transports {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) chunks: Arc<dyn ChunkTransport>,
    pub(crate) rounds: Arc<dyn RoundsTransport>,
}

/// Holds the parts that other parts use. No part sees it: `wiring` gives each just the handles it needs.
#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) settings: Arc<Settings>,
    pub(crate) cluster: Cluster,
    pub(crate) storage: Storage,
    pub(crate) transports: Transports,
    pub(crate) demand: Arc<DemandMeter>,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) holders: Arc<HolderClient>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) records: Arc<RecordCache>,
    pub(crate) rounds: Arc<RoundsState>,
}

impl Node {
    pub(crate) fn new(
        settings: Arc<Settings>,
        disk: Arc<Disk>,
        cluster: Cluster,
        transports: Transports,
    ) -> Self {
        let storage = Storage::new(disk, cluster.clone(), settings.max_rate);
        let Cluster { config, lease, peers, session, .. } = cluster.clone();
        let Storage { chunks, disk, queue, receiver, room, .. } = storage.clone();
        let (metrics, rounds): (Arc<Metrics>, Arc<RoundsState>) = Default::default();
        let guests = Arc::new(GuestManager::new(
            config.clone(),
            peers.clone(),
            queue,
            room.clone(),
            session.clone(),
        ));
        let records = RecordCache::new(
            transports.catalog.clone(),
            config.clone(),
            guests.clone(),
            lease,
            rounds.clone(),
        );
        let holders = HolderClient {
            name: settings.name.clone(),
            site: settings.site().clone(),
            metrics: metrics.clone(),
            transport: transports.chunks.clone(),
            chunks,
            config,
            disk,
            peers,
            receiver,
            room,
            session,
        };
        Self {
            demand: Arc::new(DemandMeter::new(guests.clone())),
            holders: Arc::new(holders),
            limits: Arc::new(Limits::new(settings.name.clone(), settings.max_requests)),
            records: Arc::new(records),
            settings,
            cluster,
            storage,
            transports,
            guests,
            metrics,
            rounds,
        }
    }
}
