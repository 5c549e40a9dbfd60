//! Drives the rounds: feeds them measurements and the clock, and carries out what they decide.

use std::{
    collections::BTreeSet,
    convert::Infallible,
    num::NonZero,
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_placement::{Action, Announcement, Measured, Plan, Progress, Rounds};
use isobar_proto::v1;
use isobar_types::{GroupName, NodeId, Split};
use lru::LruCache;
use tonic::Status;
use tracing::{debug, info};

use crate::{Node, coordinator::Patience, ledger::Standing};

const REMEMBERED_PLANS: NonZero<usize> = NonZero::new(8192).unwrap();

/// Announcements to one peer overlap on a long link. This bounds how many can.
const ANNOUNCE_TIMEOUT: Duration = Duration::from_secs(2);

/// Rounds that drag on are logged at `info` only now and then.
const ROUNDS_LOGGED: u32 = 60;

/// Groups whose rounds a heartbeat describes, for the web page.
const REPORTED_ROUNDS: usize = 24;

pub(crate) struct Arena {
    /// `None` until the node has joined.
    rounds: Option<Rounds>,
    /// Of the groups that were last read or written here.
    plans: LruCache<GroupName, Plan>,
}

impl Default for Arena {
    fn default() -> Self {
        Self { rounds: None, plans: LruCache::new(REMEMBERED_PLANS) }
    }
}

impl Arena {
    pub(crate) fn learn(&mut self, group: GroupName, plan: Plan) {
        if let Some(rounds) = &mut self.rounds {
            rounds.handle_plan(&group, &plan);
        }
        self.plans.put(group, plan);
    }

    pub(crate) fn hear(&mut self, announcement: Announcement) {
        if let Some(rounds) = &mut self.rounds {
            rounds.handle_announcement(announcement, Instant::now());
        }
    }

    /// Where the rounds stand for each group that this node bids on.
    pub(crate) fn progress(&self) -> impl Iterator<Item = &Progress> {
        self.rounds.iter().flat_map(Rounds::progress)
    }

    pub(crate) fn busiest_rounds(&self) -> Vec<v1::heartbeat_request::Round> {
        let mut all: Vec<&Progress> = self.progress().collect();
        all.sort_by(|a, b| b.cell_reads.total_cmp(&a.cell_reads));
        let round = |progress: &Progress| {
            let Progress { round, share, marginal_utility, spread, cost, .. } = *progress;
            v1::heartbeat_request::Round {
                group: progress.group.as_str().into(),
                bid: Some(v1::activity::Bid { round, share, marginal_utility, spread, cost }),
            }
        };
        all.into_iter().take(REPORTED_ROUNDS).map(round).collect()
    }

    pub(crate) fn convergence(&self) -> (usize, usize) {
        self.rounds.as_ref().map_or((0, 0), Rounds::convergence)
    }
}

impl Node {
    pub(crate) async fn hold_rounds(self: Arc<Self>) -> Infallible {
        loop {
            tokio::time::sleep(self.policy().tuning.round).await;
            let Ok(standing) = self.ledger.standing() else { continue };
            for action in self.round(standing) {
                if matches!(action, Action::Stepped(_) | Action::Converged(_)) {
                    self.metrics.rounds.inc();
                }
                match action {
                    Action::Announce { to, announcement } => {
                        self.announce(standing, to, &announcement)
                    }
                    Action::Stepped(progress) => log(
                        &progress,
                        "round",
                        progress.round <= ROUNDS_LOGGED || progress.round % ROUNDS_LOGGED == 0,
                    ),
                    Action::Converged(progress) => log(&progress, "shares converged", true),
                    Action::Propose { group, revision, split, gain_dollars } => {
                        let node = self.clone();
                        tokio::spawn(async move {
                            if let Err(status) =
                                node.propose(standing, &group, revision, &split, gain_dollars).await
                            {
                                debug!(%group, error = status.message(), "shares could not be committed");
                            }
                        });
                    }
                }
            }
        }
    }

    fn round(&self, standing: Standing) -> Vec<Action> {
        let (policy, now) = (self.policy(), Instant::now());
        let busy = self.meter.lock().review(&policy.tuning, now);
        let (service_rate, links) = (self.disk.service_rate(), self.peers.links());
        let spare_bytes = if self.disk.is_sick() { 0 } else { self.room.lock().spare_bytes() };
        let Arena { rounds, plans } = &mut *self.arena.lock();
        let demand = busy.into_iter().filter_map(|(group, demand)| {
            plans.get(&group).cloned().map(|plan| (group, demand, plan))
        });
        let measured =
            Measured { service_rate, spare_bytes, links: &links, demand: demand.collect() };
        rounds.get_or_insert_with(|| Rounds::new(standing.node())).handle_tick(
            standing.session,
            measured,
            &policy,
            now,
        )
    }

    /// Nothing waits for the answers: a lost announcement is made good by the next.
    fn announce(
        self: &Arc<Self>,
        standing: Standing,
        peers: BTreeSet<NodeId>,
        announcement: &Announcement,
    ) {
        let request = v1::AnnounceRequest::from(announcement);
        self.metrics.round_messages.inc_by(peers.len() as u64);
        for peer in peers {
            let (node, request) = (
                self.clone(),
                v1::AnnounceRequest { to: Some(standing.addressing(peer)), ..request.clone() },
            );
            tokio::spawn(async move {
                node.peers
                    .call(peer, ANNOUNCE_TIMEOUT, async |mut client| client.announce(request).await)
                    .await
            });
        }
    }

    async fn propose(
        &self,
        standing: Standing,
        group: &GroupName,
        revision: u64,
        split: &Split,
        gain_dollars: f64,
    ) -> Result<(), Status> {
        let request = || v1::ProposeSharesRequest {
            caller: standing.caller(),
            group: group.as_str().into(),
            revision,
            split: Some(split.into()),
            gain_dollars,
        };
        let answer = self
            .coordinator
            .ask(
                Patience::BRIEF,
                |mut client| async move { client.propose_shares(request()).await },
            )
            .await?;
        if answer.accepted {
            let name = |node| {
                if node == standing.node() {
                    Some(self.settings.name.clone())
                } else {
                    self.peers.name(node)
                }
            };
            let shares = split
                .shares
                .iter()
                .filter_map(|(&node, share)| Some(format!("{}:{share:.2}", name(node)?)));
            info!(%group, shares = %shares.collect::<Vec<_>>().join(","), gain_dollars = rounded(gain_dollars), "shares committed");
        }
        if let Some(plan) = answer.plan {
            self.arena.lock().learn(group.clone(), plan.try_into()?);
        }
        Ok(())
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

/// To five decimal places, which is all that a reader of the log can use.
fn rounded(value: f64) -> f64 {
    (value * 1e5).round() / 1e5
}
