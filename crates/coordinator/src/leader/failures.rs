//! Declaring silent nodes dead.

use std::{sync::Arc, time::Duration};

use isobar_catalog::Command;
use isobar_types::Node;
use parking_lot::Mutex;
use tracing::warn;

use super::{catalog::LeaderCatalog, nodes::NodeTracker};
use crate::raft::ConsensusError;

/// Ends the session of each node that has sent no heartbeat for `dead_after`.
pub(super) struct FailureDetector {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    dead_after: Duration,
}

impl FailureDetector {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        dead_after: Duration,
    ) -> Self {
        Self { catalog, nodes, dead_after }
    }

    /// Counts `elapsed` against every node, and returns those that have now been silent too long.
    pub(super) fn advance(&self, elapsed: Duration) -> Vec<Node> {
        let mut nodes = self.nodes.lock();
        nodes.advance(elapsed);
        nodes.silent_for(self.dead_after)
    }

    /// Declares nodes dead, except any that has joined again since it was found overdue.
    pub(super) async fn declare_dead(&self, overdue: Vec<Node>) -> Result<(), ConsensusError> {
        let silent_for = self.dead_after;
        for node in overdue {
            let command = Command::DeclareDead {
                session: node.session,
                silent_seconds: silent_for.as_secs_f64(),
            };
            if self.catalog.commit(command).await?.is_ok() {
                warn!(node = %node.name, site = %node.site, ?silent_for, "node failed");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::{
        nodes::Health,
        testing::{Fixture, report},
    };

    #[tokio::test]
    async fn a_node_dies_only_if_it_neither_reports_nor_joins_again_in_time() {
        let (fixture, second) = (Fixture::start().await, Duration::from_secs(1));
        let detector =
            FailureDetector::new(fixture.catalog.clone(), fixture.nodes.clone(), 2 * second);
        let sessions = fixture.join_all(["a", "b", "c"]).await;
        assert_eq!(detector.advance(second), []);
        fixture.heartbeat(sessions[0], report());
        let overdue = detector.advance(second);
        assert_eq!(overdue.len(), 2);
        fixture.join(2, "b").await;
        detector.declare_dead(overdue).await.unwrap();
        let health = sessions.map(|session| fixture.nodes.lock().health(session.node));
        assert_eq!(health, [Health::Up, Health::Up, Health::Dead]);
    }
}
