//! File records cached under the node's lease, so that a repeated read needs no trip to the coordinator.

mod single_flight;
mod table;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_daemon::detached;
use isobar_types::FilePath;
use parking_lot::Mutex;

use self::{
    single_flight::SingleFlight,
    table::{Freshness, RecordTable},
};
use crate::{
    catalog::Catalog,
    cluster::{ClusterConfig, Lease},
    error::{CallError, Classified, ErrorKind},
    guests::GuestManager,
    record::Record,
    rounds::RoundsState,
};

/// Finds a file's present record, from the cache if the lease allows, or else from the catalog.
pub(crate) struct RecordCache {
    catalog: Arc<dyn Catalog>,
    config: Arc<ClusterConfig>,
    guests: Arc<GuestManager>,
    lease: Arc<Lease>,
    rounds: Arc<RoundsState>,
    table: Mutex<RecordTable>,
    lookups: SingleFlight<Arc<Record>>,
}

impl RecordCache {
    pub(crate) fn new(
        catalog: Arc<dyn Catalog>,
        config: Arc<ClusterConfig>,
        guests: Arc<GuestManager>,
        lease: Arc<Lease>,
        rounds: Arc<RoundsState>,
    ) -> Self {
        let (table, lookups) = Default::default();
        Self { catalog, config, guests, lease, rounds, table, lookups }
    }

    /// `on_first_sight` is given the first record that is at hand, even one that has lapsed. Demand
    /// is counted by that, so that rounds go on while no coordinator answers.
    pub(crate) async fn find(
        self: &Arc<Self>,
        path: &FilePath,
        on_first_sight: impl Fn(&Record),
    ) -> Result<Arc<Record>, CallError> {
        let Some((record, freshness)) = self.cached(path, 2 * self.config.timing().heartbeat)
        else {
            return self.look_up_coalesced(path).await.inspect(|record| on_first_sight(record));
        };
        on_first_sight(&record);
        match freshness {
            Freshness::Current => Ok(record),
            Freshness::Ageing => {
                let (cache, path) = (self.clone(), path.clone());
                drop(detached(async move { cache.look_up(&path).await.map(drop) }));
                Ok(record)
            }
            Freshness::Lapsed if self.may_read_stale(path) => Ok(record),
            Freshness::Lapsed => self.look_up_coalesced(path).await,
        }
    }

    /// Asks the catalog, whatever is cached.
    pub(crate) async fn look_up(&self, path: &FilePath) -> Result<Arc<Record>, CallError> {
        let lease = self.lease.state(Instant::now());
        let start = self.table.lock().begin_lookup(lease);
        let found = self.catalog.look_up(path, lease).await.inspect_err(|error| {
            if matches!(error.kind(), ErrorKind::NoFile | ErrorKind::NoBucket) {
                self.table.lock().remove(path);
            }
        })?;
        let mut record = Record::new(found.file, found.parts, found.chunks);
        record.guest_cost = self.guests.cost(&record.chunks, found.guest_limit);
        let record = Arc::new(record);
        self.rounds.handle_plan(record.group.clone(), found.plan);
        self.table.lock().insert(record.clone(), start, found.is_leased, Instant::now());
        Ok(record)
    }

    /// The leader is about to change a file in this slot.
    pub(crate) fn recall(&self, slot: u32) {
        self.table.lock().recall(slot);
    }

    pub(crate) fn clear(&self) {
        self.table.lock().clear();
    }

    fn cached(&self, path: &FilePath, max_age: Duration) -> Option<(Arc<Record>, Freshness)> {
        let now = Instant::now();
        let lease = self.lease.state(now);
        self.table.lock().get(path, lease, max_age, now)
    }

    async fn look_up_coalesced(&self, path: &FilePath) -> Result<Arc<Record>, CallError> {
        let look_up = async {
            // The lookup that these reads waited behind may have brought a lease on the record.
            match self.cached(path, Duration::MAX) {
                Some((record, Freshness::Current)) => Ok(record),
                _ => self.look_up(path).await,
            }
        };
        // It is boxed, so that reads from the cache do not carry this large future around.
        Box::pin(self.lookups.share(path, look_up)).await
    }

    /// The node counts as cut off once heartbeats have failed for a whole lease.
    fn may_read_stale(&self, path: &FilePath) -> bool {
        !self.lease.is_held() && self.config.allows_stale_reads(path.bucket().as_str())
    }
}

#[cfg(test)]
mod tests {
    use isobar_proto::lease_slot;

    use super::*;
    use crate::testing::TestNode;

    async fn version(node: &TestNode) -> Result<u64, ErrorKind> {
        let found = node.records.find(&"b/k".parse().unwrap(), |_| {}).await;
        found.map(|record| record.file.version.sequence).map_err(|error| error.kind())
    }

    #[tokio::test]
    async fn a_record_is_served_from_the_cache_until_it_is_recalled() {
        let node = TestNode::with_peers(&["b"]);
        let first = node.add_file("b/k", 1, &["old"], &[2]);
        assert_eq!(version(&node).await, Ok(1));
        node.add_file("b/k", 2, &["new"], &[2]);
        assert_eq!(version(&node).await, Ok(1));
        node.records.recall(lease_slot(&first.file.path));
        assert_eq!(version(&node).await, Ok(2));
    }

    #[tokio::test]
    async fn a_node_that_is_cut_off_answers_only_where_stale_reads_are_allowed() {
        let node = TestNode::with_peers(&["b"]);
        node.add_file("b/k", 1, &["old"], &[2]);
        assert_eq!(version(&node).await, Ok(1));
        node.cluster.lease.renew(1, Instant::now());
        node.fake_catalog.state().is_away = true;
        assert_eq!(version(&node).await, Err(ErrorKind::Unavailable));
        node.cluster.config.set_bucket_rules(vec!["b".into()], Vec::new());
        assert_eq!(version(&node).await, Ok(1));
    }
}
