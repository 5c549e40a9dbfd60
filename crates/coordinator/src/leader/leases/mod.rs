//! Read leases: a node may answer from a cached file record until the leader recalls it.

mod table;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use isobar_proto::lease_slot;
use isobar_types::{FilePath, NodeId};
use parking_lot::Mutex;
use tracing::debug;

use self::table::LeaseTable;
use super::{node_client::NodeClient, nodes::NodeTracker};
use crate::error::NoAnswer;

/// Grants read leases, and recalls or outwaits them before a file changes.
pub(crate) struct LeaseManager {
    table: Mutex<LeaseTable>,
    nodes: Arc<Mutex<NodeTracker>>,
    client: Arc<dyn NodeClient>,
    /// An earlier leader's leases may hold until then.
    inherited_leases_end: Instant,
}

impl LeaseManager {
    pub(super) fn new(
        nodes: Arc<Mutex<NodeTracker>>,
        client: Arc<dyn NodeClient>,
        duration: Duration,
        inherited_leases_end: Instant,
    ) -> Self {
        Self { table: Mutex::new(LeaseTable::new(duration)), nodes, client, inherited_leases_end }
    }

    /// Extends a node's lease from now, and returns its epoch.
    pub(crate) fn renew(&self, node: NodeId) -> u64 {
        self.table.lock().renew(node, Instant::now())
    }

    /// Returns whether the node may cache a file's record, which must be read after this and not before.
    pub(crate) fn grant(&self, node: NodeId, epoch: u64, path: &FilePath) -> bool {
        self.table.lock().grant(node, epoch, lease_slot(path))
    }

    /// Runs `commit`, which changes a file, once no node can still answer from the old record.
    ///
    /// Leases are recalled before the change, not after, or one reader could see the new version
    /// and a later one the old. It goes on to the end even if the caller goes away.
    pub(crate) async fn change_file<T: Send + 'static, E: Send + 'static>(
        self: &Arc<Self>,
        path: &FilePath,
        commit: impl Future<Output = Result<T, E>> + Send + 'static,
    ) -> Result<T, E> {
        let (leases, slot) = (self.clone(), lease_slot(path));
        isobar_daemon::detached(async move { leases.change_slot(slot, commit).await }).await
    }

    async fn change_slot<T, E>(
        &self,
        slot: u32,
        commit: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let holders = self.table.lock().begin_write(slot);
        join_all(holders.into_iter().map(|holder| self.recall(holder, slot))).await;
        if Instant::now() < self.inherited_leases_end {
            tokio::time::sleep_until(self.inherited_leases_end.into()).await;
        }
        // After a failure the next leader may yet apply the change, so grants stay stopped.
        let outcome = commit.await?;
        self.table.lock().end_write(slot);
        Ok(outcome)
    }

    async fn recall(&self, holder: NodeId, slot: u32) {
        if self.table.lock().is_running(holder, Instant::now()) {
            match self.send_recall(holder, slot).await {
                Ok(()) => return,
                Err(error) => debug!(node = holder.0, %error, "a lease must be outwaited"),
            }
        }
        let ends = self.table.lock().cancel(holder);
        if let Some(ends) = ends {
            tokio::time::sleep_until(ends.into()).await;
        }
    }

    async fn send_recall(&self, holder: NodeId, slot: u32) -> Result<(), NoAnswer> {
        let known = {
            let nodes = self.nodes.lock();
            nodes.cluster_state().cluster.zip(nodes.node(holder).cloned())
        };
        let (cluster, node) = known.ok_or_else(|| NoAnswer("the node is unknown".into()))?;
        self.client.recall(cluster, &node, slot).await
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::leader::testing::{FakeNodeClient, tracker};

    const NODE: NodeId = NodeId(1);
    const LEASE: Duration = Duration::from_hours(1);

    fn path() -> FilePath {
        "b/key".parse().unwrap()
    }

    /// Returns a manager under which the node has cached the file, and the node's epoch.
    fn leased(client: &Arc<FakeNodeClient>, inherited: Duration) -> (LeaseManager, u64) {
        let nodes = Arc::new(Mutex::new(tracker(&["a"])));
        let leases = LeaseManager::new(nodes, client.clone(), LEASE, Instant::now() + inherited);
        let epoch = leases.renew(NODE);
        assert!(leases.grant(NODE, epoch, &path()));
        (leases, epoch)
    }

    /// Returns `None` if the change has to wait.
    fn change<T>(
        leases: &LeaseManager,
        commit: impl FnOnce() -> Result<T, ()>,
    ) -> Option<Result<T, ()>> {
        leases.change_slot(lease_slot(&path()), async { commit() }).now_or_never()
    }

    #[tokio::test]
    async fn the_record_is_recalled_before_the_commit_and_not_granted_during_it() {
        let client = Arc::new(FakeNodeClient::answering(0, 0));
        let (leases, epoch) = leased(&client, Duration::ZERO);
        let during =
            change(&leases, || Ok((client.recalled(), leases.grant(NODE, epoch, &path()))));
        assert_eq!(during, Some(Ok((vec![NODE], false))));
        assert!(leases.grant(NODE, epoch, &path()));
    }

    #[tokio::test]
    async fn a_holder_that_does_not_answer_is_outwaited_and_loses_its_epoch() {
        let (leases, epoch) = leased(&Arc::default(), Duration::ZERO);
        assert_eq!(change(&leases, || Ok(())), None);
        assert_ne!(leases.renew(NODE), epoch);
    }

    #[tokio::test]
    async fn the_leases_of_an_earlier_leader_are_outwaited() {
        let (leases, _) = leased(&Arc::new(FakeNodeClient::answering(0, 0)), LEASE);
        assert_eq!(change(&leases, || Ok(())), None);
    }

    #[tokio::test]
    async fn grants_stay_stopped_after_a_commit_whose_outcome_is_unknown() {
        let (leases, epoch) = leased(&Arc::new(FakeNodeClient::answering(0, 0)), Duration::ZERO);
        assert_eq!(change::<()>(&leases, || Err(())), Some(Err(())));
        assert!(!leases.grant(NODE, epoch, &path()));
    }
}
