//! The catalog as one term's leader reads and changes it.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use futures::future::try_join_all;
use isobar_catalog::{Catalog, Command, Effects, Error, Outcome, View};
use isobar_types::{AccessKey, Position, random_id};
use parking_lot::Mutex;

use super::{nodes::NodeTracker, queue::PlacementQueue};
use crate::raft::{Consensus, ConsensusError};

/// Commits commands in one term, and passes their effects on to the node tracker and the placement queue.
#[derive(Clone)]
pub(crate) struct LeaderCatalog {
    consensus: Consensus,
    term: u64,
    /// The random number of the stretch of the catalog's history that this leader makes.
    epoch: u64,
    /// The highest index that a node has been told of, so that most calls need no look at the catalog.
    sent_index: Arc<AtomicU64>,
    nodes: Arc<Mutex<NodeTracker>>,
    queue: Arc<Mutex<PlacementQueue>>,
}

impl LeaderCatalog {
    /// Begins a new epoch, loads the nodes, and has every group reviewed.
    pub(super) async fn open(
        consensus: Consensus,
        term: u64,
        admin_key: Option<AccessKey>,
        nodes: Arc<Mutex<NodeTracker>>,
        queue: Arc<Mutex<PlacementQueue>>,
    ) -> Result<Self, ConsensusError> {
        // A restarted leader resumes its old term with the end of its log not yet applied. Only a
        // new entry shows when it has been.
        let epoch = random_id().max(1);
        let opening = [Some(Command::BeginEpoch(epoch)), admin_key.map(Command::AddKey)];
        try_join_all(opening.iter().flatten().map(|command| consensus.propose(term, command)))
            .await?;
        let catalog = Self { consensus, term, epoch, sent_index: Arc::default(), nodes, queue };
        catalog.refresh_and_read(|_| Ok(())).await?;
        catalog.queue.lock().reviews.request_scan();
        Ok(catalog)
    }

    pub(super) fn term(&self) -> u64 {
        self.term
    }

    /// How many entries of the log have been applied. It only grows.
    pub(super) fn applied_index(&self) -> u64 {
        self.consensus.applied_index()
    }

    /// Asks a majority whether the term still runs, which makes earlier reads of the catalog linearizable.
    pub(crate) async fn confirm(&self) -> Result<(), ConsensusError> {
        if self.consensus.confirm().await? == self.term {
            Ok(())
        } else {
            Err(ConsensusError::LeaderChanged)
        }
    }

    /// Runs a query on this coordinator's own copy of the catalog.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&View) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, ConsensusError> {
        self.consensus.read(query).await
    }

    /// Runs a query on a view of the catalog that the node tracker has just been brought up to.
    pub(crate) async fn refresh_and_read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&View) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, ConsensusError> {
        let nodes = self.nodes.clone();
        let read = move |catalog: &Catalog| {
            // The view is taken under the lock, so that an older one cannot replace a newer.
            let mut nodes = nodes.lock();
            let view = catalog.view()?;
            nodes.refresh(&view)?;
            drop(nodes);
            query(&view)
        };
        self.consensus.read_with(read).await
    }

    /// Commits a command and follows up its effects, even if the caller goes away.
    ///
    /// A command that changes a file must go through the lease manager.
    pub(crate) async fn commit(&self, command: Command) -> Result<Outcome, ConsensusError> {
        let catalog = self.clone();
        isobar_daemon::detached(async move {
            let applied = catalog.consensus.propose(catalog.term, &command).await?;
            catalog.record_sent(applied.position);
            catalog.follow_up(applied.effects).await?;
            Ok(applied.outcome)
        })
        .await
    }

    /// Notes a position that is about to go to a node. Every such position passes through here.
    pub(crate) fn record_sent(&self, position: Position) -> Position {
        if position.epoch == self.epoch {
            self.sent_index.fetch_max(position.index, Relaxed);
        }
        position
    }

    /// Returns a position that includes every command that this leader has seen applied.
    pub(crate) fn latest_position(&self) -> Position {
        Position { epoch: self.epoch, index: self.sent_index.load(Relaxed) }
    }

    pub(super) fn has_sent(&self, position: Position) -> bool {
        position.epoch == self.epoch && position.index <= self.sent_index.load(Relaxed)
    }

    async fn follow_up(&self, effects: Effects) -> Result<(), ConsensusError> {
        if effects.review_all {
            self.refresh_and_read(|_| Ok(())).await?;
            let mut queue = self.queue.lock();
            queue.moves.cancel_all();
            queue.reviews.request_scan();
        }
        self.nodes.lock().add_garbage(effects.released, effects.deleted);
        for group in effects.changed_groups {
            self.queue.lock().reviews.review_chunks(group);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::leader::{queue::ReviewDepth, testing::Fixture};

    #[tokio::test]
    async fn a_commit_reaches_the_tracker_the_backlog_and_the_published_position() {
        let fixture = Fixture::start().await;
        let before = fixture.catalog.latest_position();
        let [a, b] = fixture.join_all(["a", "b"]).await;
        assert_eq!(fixture.nodes.lock().name(b.node), "b");
        let group = fixture.put(&[a, b]).await;
        let due = fixture.queue.lock().take_due(&[], Duration::MAX, Instant::now());
        assert_eq!(due, [(group, ReviewDepth::Chunks)]);
        let stored = fixture.catalog.read(View::cluster_state).await.unwrap().position;
        assert!(stored.index > before.index && fixture.catalog.has_sent(stored));
    }

    #[tokio::test]
    async fn the_leader_of_another_term_can_neither_confirm_nor_commit() {
        let fixture = Fixture::start().await;
        let deposed = LeaderCatalog { term: fixture.catalog.term + 1, ..fixture.catalog.clone() };
        assert!(matches!(deposed.confirm().await, Err(ConsensusError::LeaderChanged)));
        let commit = deposed.commit(Command::Pause(true)).await;
        assert!(matches!(commit, Err(ConsensusError::NotLeader { .. })));
        assert!(!fixture.catalog.read(View::cluster_state).await.unwrap().controls.paused);
    }
}
