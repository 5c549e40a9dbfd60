//! The loop that repairs and rebalances: the planner sets each group's target, and moves close the difference.

mod review;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use futures::future::try_join_all;
use isobar_catalog::{Command, Error, Group};
use isobar_daemon::panics;
use isobar_placement::{Decision, SCAN_PERIOD};
use isobar_types::{GroupName, NodeId, Policy};
use parking_lot::Mutex;
use tracing::info;

use self::review::{Action, GroupReviewer};
use super::{
    catalog::LeaderCatalog,
    nodes::{Health, NodeTracker},
    queue::{PlacementQueue, ReviewDepth},
    targets::TargetManager,
};
use crate::raft::ConsensusError;

/// This many groups are reviewed in one view of the catalog.
const GROUPS_PER_BATCH: usize = 256;

/// One command releases at most this many holders, since it holds up all others.
const RELEASES_PER_COMMAND: usize = 4096;

/// Works through the placement queue: it has groups reviewed, and commits what the reviews decide.
pub(super) struct PlacementDriver {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    queue: Arc<Mutex<PlacementQueue>>,
    targets: TargetManager,
    policy: Policy,
    /// How many requests had panicked when the placement queue was last begun afresh.
    known_panics: AtomicU64,
}

impl PlacementDriver {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        queue: Arc<Mutex<PlacementQueue>>,
        targets: TargetManager,
        policy: Policy,
    ) -> Self {
        Self { catalog, nodes, queue, targets, policy, known_panics: panics::survived().into() }
    }

    /// Reviews the groups that are due, divides contested room, and goes on with the scan.
    pub(super) async fn tick(&self) -> Result<(), ConsensusError> {
        // A request that panicked may have left the placement queue half changed, and a scan finds all of it again.
        let panics = panics::survived();
        if self.known_panics.swap(panics, Relaxed) != panics {
            *self.queue.lock() = PlacementQueue::default();
        }
        let absent: Vec<NodeId> = {
            let nodes = self.nodes.lock();
            if !nodes.have_all_reported() {
                return Ok(());
            }
            nodes
                .nodes()
                .map(|node| node.id())
                .filter(|&node| nodes.health(node) != Health::Up || nodes.is_sick(node))
                .collect()
        };
        let retry_period = self.policy.timing.dead_after / 2;
        let due = self.queue.lock().take_due(&absent, retry_period, Instant::now());
        let result = async {
            for batch in due.chunks(GROUPS_PER_BATCH) {
                self.review(batch.to_vec()).await?;
            }
            self.decide_and_commit(|reviewer| reviewer.divide_room()).await?;
            self.continue_scan().await
        }
        .await;
        let reviews = &mut self.queue.lock().reviews;
        reviews.finish();
        result.inspect_err(|_| reviews.request_scan())
    }

    /// Goes on through all groups for about half a tick, which leaves the other half to requests.
    async fn continue_scan(&self) -> Result<(), ConsensusError> {
        let began = Instant::now();
        while began.elapsed() < self.policy.timing.heartbeat / 4 {
            let Some(cursor) = self.queue.lock().reviews.poll_scan(SCAN_PERIOD, began) else {
                break;
            };
            let batch_began = Instant::now();
            let groups = self
                .catalog
                .read(move |view| view.groups(cursor.after.as_ref(), GROUPS_PER_BATCH))
                .await?;
            let last = groups.last().map(|group| group.name.clone());
            self.review(
                groups.into_iter().map(|group| (group.name, ReviewDepth::Chunks)).collect(),
            )
            .await?;
            self.queue.lock().reviews.advance_scan(last, batch_began.elapsed(), Instant::now());
        }
        Ok(())
    }

    async fn review(
        &self,
        mut groups: Vec<(GroupName, ReviewDepth)>,
    ) -> Result<(), ConsensusError> {
        // The chunks of a group with moves under way are reviewed when those end. This is settled before
        // the catalog is read, so that a review never misses the chunks of a move that it takes as ended.
        for (name, depth) in &mut groups {
            if self.queue.lock().moves.is_busy_with(name) {
                *depth = ReviewDepth::Target;
            }
        }
        self.decide_and_commit(move |reviewer| {
            groups
                .iter()
                .filter_map(|(name, depth)| reviewer.review(name, *depth).transpose())
                .collect()
        })
        .await
    }

    /// Runs `decide` on one view of the catalog, and then commits all its actions side by side.
    async fn decide_and_commit(
        &self,
        decide: impl FnOnce(&mut GroupReviewer) -> Result<Vec<Action>, Error> + Send + 'static,
    ) -> Result<(), ConsensusError> {
        let (nodes, queue, policy) = (self.nodes.clone(), self.queue.clone(), self.policy);
        let actions = self.catalog.refresh_and_read(move |view| {
            decide(&mut GroupReviewer::new(view, &nodes, &queue, &policy)?)
        });
        try_join_all(actions.await?.into_iter().map(|action| self.commit(action))).await.map(drop)
    }

    async fn commit(&self, action: Action) -> Result<(), ConsensusError> {
        match action {
            Action::Retarget(group, decision) => self.retarget(group, decision).await,
            Action::MarkBalanced(group, revision) => {
                self.catalog.commit(Command::MarkBalanced(group, revision)).await.map(drop)
            }
            Action::Release(holders) => {
                for batch in holders.chunks(RELEASES_PER_COMMAND) {
                    self.catalog.commit(Command::Release(batch.to_vec())).await.map(drop)?;
                }
                Ok(())
            }
        }
    }

    async fn retarget(&self, group: Group, decision: Decision) -> Result<(), ConsensusError> {
        let Decision { target, reason, saving_dollars_per_day } = decision;
        let [before, homes] = [&group.target, &target].map(|target| {
            let nodes = self.nodes.lock();
            target.copies.iter().map(|copy| nodes.site(copy.home)).collect::<Vec<_>>().join(",")
        });
        let copies = target.copies.len();
        if self.targets.retarget(&group.name, group.revision, target, reason.to_string()).await? {
            // Adding zero turns a negative zero into a plain one.
            let saving_dollars_per_day =
                (!reason.is_urgent()).then(|| (saving_dollars_per_day * 1e6).round() / 1e6 + 0.0);
            info!(group = %group.name, copies, %homes, %before, %reason, saving_dollars_per_day, "copies decided");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use isobar_catalog::Change;
    use isobar_placement::Urgency;
    use isobar_types::{PulledChunk, Timing, WriteId};

    use super::*;
    use crate::leader::testing::{Fixture, report};

    fn driver(fixture: &Fixture) -> PlacementDriver {
        // With so long a heartbeat, every scan ends within its tick however slow the machine is.
        let timing = Timing { heartbeat: std::time::Duration::from_hours(1), ..Timing::default() };
        let policy = Policy { timing, ..Policy::default() };
        PlacementDriver::new(
            fixture.catalog.clone(),
            fixture.nodes.clone(),
            fixture.queue.clone(),
            fixture.targets(),
            policy,
        )
    }

    #[tokio::test]
    async fn a_dead_holder_is_replaced_once_every_live_node_has_reported() {
        let fixture = Fixture::start().await;
        let driver = driver(&fixture);
        let [a, b, c] = fixture.join_all(["a", "b", "c"]).await;
        let group = fixture.put(&[a, b]).await;
        fixture.commit(Command::DeclareDead { session: b, silent_seconds: 1.0 }).await;
        fixture.heartbeat(a, report());
        driver.tick().await.unwrap();
        assert_eq!(fixture.group(&group).await.target.share(b.node), 1.0);

        fixture.heartbeat(c, report());
        driver.tick().await.unwrap();
        assert_eq!(fixture.group(&group).await.target.share(c.node), 1.0);
        assert_eq!(fixture.queue.lock().chunks_below_minimum(), 1);
        let pulls = fixture.queue.lock().moves.next_batch(c.node, None, Instant::now());
        assert_eq!(Vec::from_iter(pulls.iter().map(|pull| pull.urgency)), [Urgency::Repair]);

        let pulled = PulledChunk { chunk: pulls[0].chunk.id, replaces: None };
        fixture
            .commit(Command::Write(
                WriteId { session: c, sequence: 0 },
                Change::AddPulled(vec![pulled]),
            ))
            .await;
        assert_eq!(fixture.queue.lock().moves.next_batch(c.node, None, Instant::now()), []);
        driver.tick().await.unwrap();
        assert_eq!(fixture.queue.lock().chunks_below_minimum(), 0);
    }

    #[tokio::test]
    async fn a_settled_cluster_becomes_idle_without_a_commit() {
        let fixture = Fixture::start().await;
        let sessions = fixture.join_all(["a", "b"]).await;
        fixture.put(&sessions).await;
        sessions.into_iter().for_each(|session| fixture.heartbeat(session, report()));
        let position = fixture.catalog.latest_position();
        assert!(!fixture.queue.lock().is_idle());
        driver(&fixture).tick().await.unwrap();
        assert!(fixture.queue.lock().is_idle());
        assert_eq!(fixture.catalog.latest_position(), position);
    }
}
