//! What a heartbeat tells the coordinator.

use std::{sync::Arc, time::Instant};

use isobar_daemon::wire::Wire;
use isobar_placement::Progress;
use isobar_proto::v1;
use isobar_store::Store;

use crate::{
    cluster::{ClusterConfig, PeerTable, SessionError, SessionTracker},
    demand::DemandMeter,
    metrics::Metrics,
    rounds::RoundsState,
    storage::{Disk, LocalChunks, ReconcileState, RoomManager},
};

/// The rounds of this many groups are reported, for the web page.
const REPORTED_ROUNDS: usize = 24;

/// Gathers the node's status from its parts.
pub(crate) struct StatusReporter {
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) demand: Arc<DemandMeter>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) reconcile: Arc<ReconcileState>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) rounds: Arc<RoundsState>,
    pub(crate) session: Arc<SessionTracker>,
}

impl StatusReporter {
    pub(super) async fn report(
        &self,
        started: Instant,
        demand_restarts: bool,
    ) -> Result<v1::HeartbeatRequest, SessionError> {
        let disk = self.report_disk().await;
        self.metrics.record_room(&disk);
        let (settled_below, pending) = self.session.settled()?;
        let (active_groups, converged_groups) = self.rounds.convergence();
        let has_watched = started.elapsed() >= self.config.policy().tuning.memory;
        let (demand, has_more) = self.demand.take_changes(demand_restarts);
        Ok(v1::HeartbeatRequest {
            settled_below,
            pending,
            rules_revision: self.config.revision(),
            service_rate: self.chunks.service_rate(),
            links: self
                .peers
                .links()
                .into_iter()
                .map(|(peer, link)| (peer.0, link.to_wire()))
                .collect(),
            active_groups: active_groups as u32,
            converged_groups: converged_groups as u32,
            rounds: busiest_rounds(self.rounds.progress()),
            demand: demand.iter().map(Wire::to_wire).collect(),
            demand_restarts,
            demand_known: has_watched && !has_more,
            ..disk
        })
    }

    async fn report_disk(&self) -> v1::HeartbeatRequest {
        let set_aside = self.reconcile.set_aside();
        let (set_aside_chunks, set_aside_bytes) = set_aside.size();
        let is_empty = move |store: &Store| store.has_only(|id| set_aside.contains(id));
        let emptied =
            self.room.is_draining() && self.disk.with_store(is_empty).await.unwrap_or(false);
        let room = self.room.report(self.config.policy().tuning.growth_horizon).await;
        v1::HeartbeatRequest {
            used_bytes: room.used_bytes,
            free_bytes: room.free_bytes,
            reserved_bytes: room.reserved_bytes,
            allotted_bytes: room
                .allotted_bytes
                .into_iter()
                .map(|(bucket, bytes)| (bucket.to_string(), bytes))
                .collect(),
            growth_bytes_per_second: room.growth_bytes_per_second,
            emptied,
            set_aside_chunks,
            set_aside_bytes,
            sick: self.disk.sickness(),
            ..v1::HeartbeatRequest::default()
        }
    }
}

fn busiest_rounds(mut all: Vec<Progress>) -> Vec<v1::heartbeat_request::Round> {
    all.sort_by(|a, b| b.cell_reads.total_cmp(&a.cell_reads));
    let round = |Progress { group, round, share, marginal_utility, spread, cost, .. }| {
        v1::heartbeat_request::Round {
            group: group.as_str().into(),
            bid: Some(v1::activity::Bid { round, share, marginal_utility, spread, cost }),
        }
    };
    all.into_iter().take(REPORTED_ROUNDS).map(round).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{storage::SetAside, testing::TestNode, wiring};

    #[tokio::test]
    async fn a_draining_node_is_emptied_once_it_has_only_chunks_that_are_set_aside() {
        let node = TestNode::with_peers(&[]);
        let is_emptied = async || {
            wiring::status_reporter(&node).report(Instant::now(), true).await.unwrap().emptied
        };
        assert!(!is_emptied().await, "it is not draining");
        let chunk = node.store(1, "bytes").await;
        node.storage.room.set_draining(true);
        assert!(!is_emptied().await);
        node.storage.reconcile.replace_set_aside(SetAside::new(vec![chunk], 5));
        assert!(is_emptied().await);
    }
}
