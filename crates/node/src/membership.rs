//! Joining the cluster, and the heartbeats that keep the node in it.

use std::time::{Duration, Instant};

use isobar_proto::{Address, Malformed, chunk_ids, required, v1};
use isobar_store::Identity;
use isobar_types::{ClusterId, Policy, Timing};
use tokio::sync::{Notify, watch};
use tonic::{Code, Status};
use tracing::{info, warn};

use crate::{Error, Node, coordinator::Patience, gate::Keys, ledger::Standing};

/// Changed estimates of demand in one heartbeat.
const DEMAND_PER_BEAT: usize = 4096;

/// A node's own last process may still be counted as running for this long.
const NAME_CLASH_WAIT: Duration = Timing::MAX_LEASE.saturating_add(Duration::from_secs(2));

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
    /// Ends only when the node has been drained, or the cluster will not have it.
    pub(crate) async fn stay_in_touch(
        &self,
        mut identity: Identity,
        address: Address,
    ) -> Result<(), Error> {
        let started = Instant::now();
        loop {
            let standing = match self.join_when_possible(&identity, &address).await {
                Ok(standing) => standing,
                Err(refusal) if refusal.code() != Code::Unauthenticated => {
                    return Err(Error::Refused(refusal.message().into()));
                }
                Err(refusal) if self.ledger.standing().is_err() => {
                    return Err(Error::Removed(refusal.message().into()));
                }
                Err(_removed_while_running) => break,
            };
            (identity.cluster, identity.node) =
                (Some(standing.cluster), Some(self.settings.name.clone()));
            let saved = self.disk.set_identity(identity.clone()).await;
            saved.map_err(|error| Error::Folder(self.settings.data_dir.clone(), error))?;
            self.ledger.open(standing);
            info!(session = standing.session.number, "joined the cluster");
            self.beat_until_dismissed(started).await;
            warn!("the cluster has ended this node's session");
        }
        info!("drained and removed from the cluster; stopping");
        // Whoever is waiting for the drain may be asking through this very node.
        tokio::time::sleep(self.policy().timing.lease).await;
        Ok(())
    }

    /// Fails only with a refusal that is final.
    async fn join_when_possible(
        &self,
        identity: &Identity,
        address: &Address,
    ) -> Result<Standing, Status> {
        let (mut first_clash, mut last_code) = (None, None);
        loop {
            let status = match self.join(identity, address).await {
                Ok(standing) => return Ok(standing),
                Err(status) => status,
            };
            let is_final = match status.code() {
                Code::AlreadyExists => {
                    first_clash.get_or_insert_with(Instant::now).elapsed() > NAME_CLASH_WAIT
                }
                code => matches!(code, Code::PermissionDenied | Code::Unauthenticated),
            };
            if is_final {
                return Err(status);
            }
            if last_code.replace(status.code()) != Some(status.code()) {
                warn!(error = status.message(), "cannot join yet");
            }
            tokio::time::sleep(self.policy().timing.heartbeat).await;
        }
    }

    async fn beat_until_dismissed(&self, started: Instant) {
        let (mut was_in_touch, mut demand_restarts) = (true, true);
        loop {
            let beat = self.beat(started, demand_restarts).await;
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
            (was_in_touch, demand_restarts) = (beat.is_ok(), beat.unwrap_or(true));
            let _ =
                tokio::time::timeout(self.policy().timing.heartbeat, self.pulse.hurry.notified())
                    .await;
        }
    }

    async fn join(&self, identity: &Identity, address: &Address) -> Result<Standing, Status> {
        let request = || v1::JoinRequest {
            cluster: identity.cluster.map(|cluster| cluster.0),
            disk: identity.disk.0,
            name: self.settings.name.to_string(),
            site: self.settings.site().to_string(),
            address: address.to_string(),
        };
        let joined = self
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.join(request()).await });
        let caller = joined.await?.caller.ok_or(Malformed::Field("caller"))?;
        Ok(Standing {
            cluster: ClusterId(caller.cluster),
            session: required(caller.session, "session")?,
        })
    }

    /// Returns whether the coordinator wants all demand again.
    async fn beat(&self, started: Instant, demand_restarts: bool) -> Result<bool, Status> {
        let standing = self.ledger.standing()?;
        let request = &self.report(standing, started, demand_restarts).await?;
        let sent = Instant::now();
        let answer = self.coordinator.ask(Patience::BRIEF, |mut client| async move {
            client.heartbeat(request.clone()).await
        });
        let answer = answer.await?;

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
        if answer.reconcile {
            self.chores.note_restore();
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
        demand_restarts: bool,
    ) -> Result<v1::HeartbeatRequest, Status> {
        let room = self.report_room().await;
        self.metrics.note_room(room.used_bytes, room.free_bytes);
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
