//! Drives the rounds: feeds them measurements and the clock, and carries out what they decide.

use std::{collections::BTreeSet, convert::Infallible, sync::Arc, time::Instant};

use isobar_placement::{Action, Announcement, NodeMeasurements, Progress};
use isobar_types::{Label, NodeId, Session};
use tracing::{debug, info};

use super::{state::RoundsState, transport::RoundsTransport};
use crate::{
    catalog::{Catalog, SharesProposal},
    cluster::{ClusterConfig, PeerTable, SessionInfo, SessionTracker},
    demand::DemandMeter,
    metrics::Metrics,
    storage::{Disk, LocalChunks, RoomManager},
};

/// Rounds that drag on are logged at `info` only now and then.
const ROUNDS_LOGGED: u32 = 60;

/// The task that holds a round at every tick.
pub(crate) struct RoundsDriver {
    pub(crate) name: Label,
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) demand: Arc<DemandMeter>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) rounds: Arc<RoundsState>,
    pub(crate) session: Arc<SessionTracker>,
    pub(crate) transport: Arc<dyn RoundsTransport>,
}

impl RoundsDriver {
    pub(crate) async fn run(self: Arc<Self>) -> Infallible {
        loop {
            tokio::time::sleep(self.config.policy().tuning.round).await;
            let Ok(info) = self.session.current() else { continue };
            for action in self.tick(info.session, Instant::now()) {
                self.carry_out(info, action);
            }
        }
    }

    fn tick(&self, session: Session, now: Instant) -> Vec<Action> {
        let policy = self.config.policy();
        let busy = self.demand.review(&policy.tuning, now).into_iter();
        let demand = busy.filter_map(|(group, demand)| {
            self.rounds.plan(&group).map(|plan| (group, demand, plan))
        });
        let measured = NodeMeasurements {
            service_rate: self.chunks.service_rate(),
            spare_bytes: if self.disk.is_sick() { 0 } else { self.room.spare_bytes() },
            links: &self.peers.links(),
            demand: demand.collect(),
        };
        self.rounds.handle_tick(session, measured, &policy, now)
    }

    fn carry_out(self: &Arc<Self>, info: SessionInfo, action: Action) {
        match action {
            Action::Announce { to, announcement } => self.announce(to, announcement),
            Action::Stepped(progress) => {
                self.metrics.rounds.inc();
                let is_news =
                    progress.round <= ROUNDS_LOGGED || progress.round % ROUNDS_LOGGED == 0;
                log(&progress, "round", is_news);
            }
            Action::Converged(progress) => {
                self.metrics.rounds.inc();
                log(&progress, "shares converged", true);
            }
            Action::Propose { group, revision, split, gain_dollars } => {
                let proposal = SharesProposal { group, revision, split, gain_dollars };
                tokio::spawn(self.clone().propose(info, proposal));
            }
        }
    }

    /// Nothing waits for the answers: a lost announcement is made good by the next.
    fn announce(&self, peers: BTreeSet<NodeId>, announcement: Announcement) {
        self.metrics.round_messages.inc_by(peers.len() as u64);
        let announcement = Arc::new(announcement);
        for peer in peers {
            let (transport, announcement) = (self.transport.clone(), announcement.clone());
            tokio::spawn(async move { transport.announce(peer, &announcement).await });
        }
    }

    async fn propose(self: Arc<Self>, info: SessionInfo, proposal: SharesProposal) {
        let SharesProposal { group, split, gain_dollars, .. } = &proposal;
        let (is_accepted, plan) = match self.catalog.propose_shares(info, &proposal).await {
            Ok(answer) => answer,
            Err(error) => {
                return debug!(%group, error = error.to_string(), "shares could not be committed");
            }
        };
        if is_accepted {
            let name = |node| {
                if node == info.node() { Some(self.name.clone()) } else { self.peers.name(node) }
            };
            let shares = split
                .shares
                .iter()
                .filter_map(|(&node, share)| Some(format!("{}:{share:.2}", name(node)?)));
            info!(%group, shares = %shares.collect::<Vec<_>>().join(","), gain_dollars = rounded(*gain_dollars), "shares committed");
        }
        if let Some(plan) = plan {
            self.rounds.handle_plan(proposal.group, plan);
        }
    }
}

fn log(progress: &Progress, message: &str, is_news: bool) {
    let Progress { group, round, .. } = progress;
    let [marginal_utility, spread, share, cost, cell_reads, link_cost] = [
        progress.marginal_utility,
        progress.spread,
        progress.share,
        progress.cost,
        progress.cell_reads,
        progress.link_cost,
    ]
    .map(rounded);
    if is_news {
        info!(%group, round, marginal_utility, spread, share, cost, cell_reads, link_cost, "{message}");
    } else {
        debug!(%group, round, marginal_utility, spread, share, cost, cell_reads, link_cost, "{message}");
    }
}

/// Rounds to five decimal places, which is all that a reader of the log can use.
fn rounded(value: f64) -> f64 {
    (value * 1e5).round() / 1e5
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        testing::{ME, TestNode},
        wiring,
    };

    #[tokio::test]
    async fn reads_that_arrive_here_start_rounds_with_the_other_members_of_the_cell() {
        let node = TestNode::with_peers(&["b"]);
        let (driver, start) = (wiring::rounds_driver(&node), Instant::now());
        let record = node.add_file("b/k", 1, &["bytes"], &[2]);
        node.records.look_up(&record.file.path).await.unwrap();
        (0..10)
            .for_each(|_| node.cluster.peers.handle_sample(NodeId(2), Duration::from_millis(50)));
        assert!(driver.tick(ME, start).is_empty());

        (0..1000).for_each(|_| node.demand.record_read(&record, &(0..1)));
        // A rate counts as demand only once it has been watched for a while.
        let later = Instant::now() + node.cluster.config.policy().tuning.patience;
        let mut actions = driver.tick(ME, later).into_iter();
        assert!(actions.any(
            |action| matches!(action, Action::Announce { to, .. } if to == [NodeId(2)].into())
        ));
    }
}
