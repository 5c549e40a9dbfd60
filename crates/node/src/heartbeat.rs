//! The heartbeats that keep the node in its cluster: what it reports, and what it is told.

use std::time::{Duration, Instant};

use isobar_proto::{chunk_ids, required, v1};
use isobar_types::Policy;
use tokio::sync::{Notify, watch};
use tonic::{Code, Status};
use tracing::{info, warn};

use crate::{Node, coordinator::Patience, gate::Keys, ledger::Standing, rounds::Arena};

/// Changed estimates of demand in one heartbeat.
const DEMAND_PER_BEAT: usize = 4096;

/// How far a session's heartbeats have come.
struct Progress {
    sent: u64,
    has_been_answered: bool,
    demand_restarts: bool,
}

#[derive(Default)]
pub(crate) struct Pulse {
    hurry: Notify,
    /// When the last answered heartbeat was sent.
    answered: watch::Sender<Option<Instant>>,
}

impl Pulse {
    pub(crate) async fn first_beat(&self) {
        let _ = self.answered.subscribe().wait_for(Option::is_some).await;
    }

    pub(crate) fn has_beaten(&self) -> bool {
        self.answered.borrow().is_some()
    }

    pub(crate) fn hurry(&self) {
        self.hurry.notify_one();
    }

    /// Waits for another heartbeat to be answered, or for a second.
    pub(crate) async fn next_beat(&self) {
        let mut answered = self.answered.subscribe();
        let _ = tokio::time::timeout(Duration::from_secs(1), answered.changed()).await;
    }

    /// Gets news of the cluster now, if the coordinator answers soon.
    pub(crate) async fn refresh(&self) {
        let (asked, mut answered) = (Some(Instant::now()), self.answered.subscribe());
        self.hurry();
        let _ =
            tokio::time::timeout(Duration::from_secs(2), answered.wait_for(|sent| *sent >= asked))
                .await;
    }
}

impl Node {
    pub(crate) async fn beat_until_dismissed(&self, started: Instant) {
        let mut was_in_touch = true;
        let mut progress = Progress { sent: 0, has_been_answered: false, demand_restarts: true };
        loop {
            let beat = self.beat(started, &progress).await;
            match &beat {
                Err(status) if matches!(status.code(), Code::Aborted | Code::PermissionDenied) => {
                    return;
                }
                Err(status) if was_in_touch => {
                    warn!(error = status.message(), "out of touch with the coordinator")
                }
                Ok(_) if !was_in_touch => info!("in touch with the coordinator again"),
                _ => {}
            }
            // The changes of demand in a heartbeat that failed may not have arrived.
            (was_in_touch, progress.demand_restarts) = (beat.is_ok(), beat.unwrap_or(true));
            progress.has_been_answered |= was_in_touch;
            progress.sent += 1;
            let _ =
                tokio::time::timeout(self.policy().timing.heartbeat, self.pulse.hurry.notified())
                    .await;
        }
    }

    /// Returns whether the coordinator wants all demand again.
    async fn beat(&self, started: Instant, progress: &Progress) -> Result<bool, Status> {
        let standing = self.ledger.standing()?;
        let request = &self.report(standing, started, progress).await?;
        let sent = Instant::now();
        let answer = self.coordinator.ask(Patience::BRIEF, |mut client| async move {
            client.heartbeat(request.clone()).await
        });
        let answer = answer.await?;

        self.ledger.advance(standing.session, required(answer.position, "position")?);
        // What an earlier session learned may be from a catalog that has since gone back in time.
        if !progress.has_been_answered {
            *self.arena.lock() = Arena::default();
            if answer.set_aside {
                self.records.lock().clear();
            }
        }
        self.rules.lock().hear(answer.rules, answer.paused);
        if let Some(keys) = answer.keys {
            *self.keys.lock() = Keys::new(answer.rules_revision, keys)?;
            // Whoever changed them is waiting to hear that they have arrived.
            self.pulse.hurry();
        }
        let policy: Policy = required(answer.policy, "policy")?;
        *self.policy.lock() = policy;
        let is_draining =
            answer.peers.iter().any(|peer| peer.node == standing.node().0 && peer.draining);
        self.room.lock().hear(is_draining, &answer.deleted_bytes)?;
        self.peers.update(standing.node(), answer.peers, policy.prices)?;
        // A tenth is given up, in case this clock runs slower than the coordinator's.
        self.records.lock().renew(answer.lease_epoch, sent + policy.timing.lease.mul_f64(0.9));
        self.chores.note_released(chunk_ids(&answer.released)?, answer.sweep);
        self.coordinator
            .learn(answer.coordinators.iter().filter_map(|address| address.parse().ok()));
        self.scrub_wanted
            .send_if_modified(|wanted| std::mem::replace(wanted, answer.scrub) != answer.scrub);
        if self.inventory.hear(standing.session, answer.reconcile, answer.set_aside) {
            self.chores.wake();
        }
        if answer.has_orders {
            self.chores.note_orders();
        }
        self.lodging.lock().bytes = answer.guest_bytes;
        self.metrics.guest_bytes.set(answer.guest_bytes);
        self.metrics.hear(answer.vitals.unwrap_or_default());
        self.pulse.answered.send_replace(Some(sent));
        Ok(answer.restart_demand)
    }

    async fn report(
        &self,
        standing: Standing,
        started: Instant,
        &Progress { sent, has_been_answered, demand_restarts }: &Progress,
    ) -> Result<v1::HeartbeatRequest, Status> {
        let room = self.report_room().await;
        self.metrics.note_room(&room);
        let (settled_below, pending) = self.ledger.settled()?;
        let (active_groups, converged_groups) = self.arena.lock().convergence();
        let rounds = self.arena.lock().busiest_rounds();
        let rules_revision = self.keys.lock().revision;
        let has_watched = started.elapsed() >= self.policy().tuning.memory;
        let (demand, has_more) = {
            let mut meter = self.meter.lock();
            if demand_restarts {
                meter.report_all();
            }
            (meter.take_changes(DEMAND_PER_BEAT), meter.has_changes())
        };
        Ok(v1::HeartbeatRequest {
            caller: standing.caller(),
            number: sent,
            wants_rules: !has_been_answered,
            settled_below,
            rules_revision,
            pending,
            service_rate: self.disk.service_rate(),
            links: self
                .peers
                .links()
                .into_iter()
                .map(|(peer, link)| (peer.0, link.into()))
                .collect(),
            active_groups: active_groups as u32,
            converged_groups: converged_groups as u32,
            demand: demand.into_iter().map(Into::into).collect(),
            rounds,
            demand_restarts,
            demand_known: has_watched && !has_more,
            ..room
        })
    }
}
