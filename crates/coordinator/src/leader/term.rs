//! Building the leader's parts for one term, and wiring them to each other.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_types::{AccessKey, Policy};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tracing::info;

use super::{
    buckets::BucketManager,
    catalog::LeaderCatalog,
    config_publisher::ConfigPublisher,
    drain::Drainer,
    driver::PlacementDriver,
    expiry::{Expiry, Retention},
    failures::FailureDetector,
    leases::LeaseManager,
    lifetimes::LifetimePlanner,
    node_client::NodeClient,
    nodes::NodeTracker,
    queue::PlacementQueue,
    registrar::NodeRegistrar,
    rollback::RollbackDetector,
    targets::TargetManager,
    uptime::UptimeRecorder,
};
use crate::raft::{Consensus, ConsensusError};

const CONCURRENT_LOOKUPS: usize = 8;

/// Holds the settings and handles that every term's leader is built from.
pub(crate) struct LeaderConfig {
    pub(crate) policy: Policy,
    pub(crate) retention: Retention,
    /// Each new leader adds this key, unless the catalog has known it.
    pub(crate) admin_key: Option<AccessKey>,
    pub(crate) node_client: Arc<dyn NodeClient>,
}

/// Holds the parts that exist for one term of leadership.
pub(crate) struct Leader {
    pub(crate) policy: Policy,
    pub(crate) catalog: LeaderCatalog,
    pub(crate) nodes: Arc<Mutex<NodeTracker>>,
    pub(crate) queue: Arc<Mutex<PlacementQueue>>,
    pub(crate) leases: Arc<LeaseManager>,
    /// A queue of lookups waits here, where it holds no threads and cancelled ones drop out.
    pub(crate) lookups: Semaphore,
    pub(crate) registrar: NodeRegistrar,
    pub(crate) rollback: RollbackDetector,
    pub(crate) drainer: Drainer,
    pub(crate) buckets: BucketManager,
    pub(crate) publisher: ConfigPublisher,
    pub(crate) lifetimes: LifetimePlanner,
    pub(crate) targets: TargetManager,
    pub(crate) uptime: UptimeRecorder,
    pub(crate) expiry: Expiry,
    failures: FailureDetector,
    pub(super) driver: PlacementDriver,
}

impl Leader {
    /// Opens the epoch of a term that this coordinator has won, and builds its parts.
    pub(super) async fn start(
        consensus: Consensus,
        term: u64,
        config: &LeaderConfig,
    ) -> Result<Self, ConsensusError> {
        let began = Instant::now();
        let &LeaderConfig { policy, retention, ref admin_key, ref node_client } = config;
        let timing = policy.timing;
        let nodes = Arc::new(Mutex::new(NodeTracker::new(policy)));
        let queue = Arc::new(Mutex::new(PlacementQueue::default()));
        let catalog =
            LeaderCatalog::open(consensus, term, admin_key.clone(), nodes.clone(), queue.clone())
                .await?;
        // A catalog with no files may have gone back in time, and so still have leases out.
        let has_nodes = catalog.read(|view| Ok(!view.nodes()?.is_empty())).await?;
        let inherited_leases_end = if has_nodes { began + timing.lease } else { began };

        let leases = LeaseManager::new(
            nodes.clone(),
            node_client.clone(),
            timing.lease,
            inherited_leases_end,
        );
        let uptime = UptimeRecorder::new(catalog.clone(), retention.clock_period(), timing.lease);
        let rollback = RollbackDetector::new(catalog.clone(), retention.set_aside_for);
        let publisher = ConfigPublisher::new(catalog.clone(), nodes.clone(), timing);
        let lifetimes = LifetimePlanner::new(catalog.clone(), nodes.clone(), policy);
        let targets =
            TargetManager::new(catalog.clone(), nodes.clone(), queue.clone(), policy.tuning);
        info!(term, "leading");
        Ok(Self {
            policy,
            leases: Arc::new(leases),
            lookups: Semaphore::new(CONCURRENT_LOOKUPS),
            registrar: NodeRegistrar::new(
                catalog.clone(),
                nodes.clone(),
                node_client.clone(),
                rollback.clone(),
                uptime.clone(),
            ),
            drainer: Drainer::new(catalog.clone(), nodes.clone()),
            buckets: BucketManager::new(catalog.clone(), publisher.clone(), lifetimes.clone()),
            expiry: Expiry::new(catalog.clone(), retention),
            failures: FailureDetector::new(catalog.clone(), nodes.clone(), timing.dead_after),
            driver: PlacementDriver::new(
                catalog.clone(),
                nodes.clone(),
                queue.clone(),
                targets.clone(),
                policy,
            ),
            rollback,
            publisher,
            lifetimes,
            targets,
            uptime,
            catalog,
            nodes,
            queue,
        })
    }

    /// Lets `elapsed` pass: old records expire, and nodes that have been silent too long are declared dead.
    pub(super) async fn tick(&self, elapsed: Duration) -> Result<(), ConsensusError> {
        self.uptime.advance(elapsed);
        let overdue = self.failures.advance(elapsed);
        if !overdue.is_empty() || self.uptime.is_due() {
            self.uptime.record().await?;
            self.expiry.run().await?;
        }
        self.failures.declare_dead(overdue).await
    }
}
