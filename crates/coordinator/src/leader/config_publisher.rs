//! Changes that nodes must know of before they count as made: access keys, and the rules of buckets.

use std::{sync::Arc, time::Instant};

use isobar_catalog::{Command, Outcome, View};
use isobar_types::Timing;
use parking_lot::Mutex;

use super::{catalog::LeaderCatalog, nodes::NodeTracker};
use crate::raft::ConsensusError;

/// Commits a change to what nodes keep a copy of, and waits for their heartbeats to show it.
#[derive(Clone)]
pub(crate) struct ConfigPublisher {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    timing: Timing,
}

impl ConfigPublisher {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        timing: Timing,
    ) -> Self {
        Self { catalog, nodes, timing }
    }

    /// Commits a command, and waits until every node that is in touch has the new keys and rules.
    ///
    /// One that is not in touch loses its lease in that time, and with it the means to serve.
    pub(crate) async fn publish(&self, command: Command) -> Result<Outcome, ConsensusError> {
        let outcome = self.catalog.commit(command).await?;
        let revision = self.catalog.read(View::cluster_state).await?.rules_revision;
        let began = Instant::now();
        while !self.is_known(revision) && began.elapsed() < self.timing.lease {
            tokio::time::sleep(self.timing.heartbeat / 10).await;
        }
        Ok(outcome)
    }

    fn is_known(&self, revision: u64) -> bool {
        let nodes = self.nodes.lock();
        nodes.nodes().filter(|node| node.up).all(|node| {
            nodes.report(node.id()).is_some_and(|report| report.rules_revision >= revision)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::{
        nodes::NodeReport,
        testing::{Fixture, report},
    };

    #[tokio::test]
    async fn a_revision_is_known_once_every_node_that_is_not_dead_has_reported_it() {
        let fixture = Fixture::start().await;
        let publisher =
            ConfigPublisher::new(fixture.catalog.clone(), fixture.nodes.clone(), Timing::default());
        let [a, b] = fixture.join_all(["a", "b"]).await;
        fixture.heartbeat(a, NodeReport { rules_revision: 7, ..report() });
        assert!(!publisher.is_known(7));
        fixture.commit(Command::DeclareDead { session: b, silent_seconds: 1.0 }).await;
        assert!(publisher.is_known(7) && !publisher.is_known(8));
    }
}
