//! What the coordinator says of a group before a write. It is reused, to save later writes the round trip.
//!
//! An old target only costs a move. Old rules could cost more, so a change to them waits until every
//! node has heard of it or has lost its lease.

use std::{num::NonZero, sync::Arc, time::Instant};

use isobar_daemon::detached;
use isobar_types::{GroupName, Label, Target};
use lru::LruCache;
use parking_lot::Mutex;

use crate::{
    catalog::{Catalog, PreparedWrite},
    cluster::{ClusterConfig, HeartbeatSignal, Lease, PeerTable, SessionTracker},
    error::CallError,
    rounds::RoundsState,
};

const MAX_CACHED_GROUPS: NonZero<usize> = NonZero::new(4096).unwrap();

/// Where a group's new chunks should go, and what its bucket demands of them.
pub(super) struct WriteRules {
    pub(super) target: Target,
    pub(super) min_copies: usize,
    pub(super) revision: u64,
    forbidden_sites: Vec<String>,
    fetched: Instant,
}

impl WriteRules {
    pub(super) fn forbids(&self, site: &Label) -> bool {
        self.forbidden_sites.iter().any(|forbidden| forbidden == site.as_str())
    }
}

/// Keeps the rules of the groups that were last written here, for as long as they can be trusted.
pub(crate) struct WriteRulesCache {
    catalog: Arc<dyn Catalog>,
    config: Arc<ClusterConfig>,
    heartbeat: Arc<HeartbeatSignal>,
    lease: Arc<Lease>,
    peers: Arc<PeerTable>,
    rounds: Arc<RoundsState>,
    session: Arc<SessionTracker>,
    /// Each entry has when a newer one was last asked for.
    cached: Mutex<LruCache<GroupName, (Arc<WriteRules>, Instant)>>,
}

impl WriteRulesCache {
    pub(crate) fn new(
        catalog: Arc<dyn Catalog>,
        config: Arc<ClusterConfig>,
        heartbeat: Arc<HeartbeatSignal>,
        lease: Arc<Lease>,
        peers: Arc<PeerTable>,
        rounds: Arc<RoundsState>,
        session: Arc<SessionTracker>,
    ) -> Self {
        let cached = Mutex::new(LruCache::new(MAX_CACHED_GROUPS));
        Self { catalog, config, heartbeat, lease, peers, rounds, session, cached }
    }

    pub(super) async fn get(
        self: &Arc<Self>,
        group: &GroupName,
    ) -> Result<Arc<WriteRules>, CallError> {
        let (timing, now) = (self.config.timing(), Instant::now());
        let (has_lease, revision) = (self.lease.is_held(), self.config.revision());
        if let Some((rules, asked)) = self.cached.lock().get_mut(group)
            && has_lease
            && rules.revision == revision
            && now - rules.fetched < timing.lease
        {
            if now - *asked > timing.heartbeat {
                *asked = now;
                let (cache, group) = (self.clone(), group.clone());
                drop(detached(async move { cache.fetch(&group).await.map(drop) }));
            }
            return Ok(rules.clone());
        }
        self.fetch(group).await
    }

    /// Whether a heartbeat has told of a change since `rules` were fetched.
    pub(super) fn are_outdated(&self, rules: &WriteRules) -> bool {
        rules.revision < self.config.revision()
    }

    /// Asks the catalog, whatever is cached.
    pub(super) async fn fetch(&self, group: &GroupName) -> Result<Arc<WriteRules>, CallError> {
        let me = self.session.current()?.node();
        let PreparedWrite { plan, min_copies, forbidden_sites, rules_revision } =
            self.catalog.prepare_write(group).await?;
        let is_unknown = |&node| node != me && self.peers.name(node).is_none();
        if plan.cells.iter().flat_map(|cell| &cell.members).any(is_unknown) {
            self.heartbeat.refresh().await;
        }
        let rules = Arc::new(WriteRules {
            target: Target { copies: plan.cells.iter().map(|cell| cell.split.clone()).collect() },
            min_copies,
            revision: rules_revision,
            forbidden_sites,
            fetched: Instant::now(),
        });
        self.rounds.handle_plan(group.clone(), plan);
        self.cached.lock().put(group.clone(), (rules.clone(), rules.fetched));
        Ok(rules)
    }

    pub(super) fn forget(&self, group: &GroupName) {
        self.cached.lock().pop(group);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        testing::{TestNode, file},
        wiring,
    };

    #[tokio::test]
    async fn rules_are_reused_only_under_a_lease_and_at_the_same_revision() {
        let node = TestNode::with_peers(&["b"]);
        let (cache, group) = (wiring::write_rules(&node), file("b/k", 1, 0).group());
        let min_copies_after_setting = async |min_copies| {
            node.fake_catalog.state().min_copies = min_copies;
            cache.get(&group).await.unwrap().min_copies
        };
        assert_eq!((min_copies_after_setting(1).await, min_copies_after_setting(2).await), (1, 1));
        node.fake_catalog.state().rules_revision = 1;
        node.cluster.config.set_keys(1, Vec::new());
        assert_eq!((min_copies_after_setting(2).await, min_copies_after_setting(3).await), (2, 2));
        node.cluster.lease.renew(1, Instant::now());
        assert_eq!(min_copies_after_setting(3).await, 3);
    }
}
