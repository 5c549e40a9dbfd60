//! Taking up and laying down the leadership.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::try_join_all;
use isobar_catalog::Command;
use isobar_proto::Dialer;
use isobar_types::{AccessKey, Policy, random_id};
use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    time::{MissedTickBehavior, interval},
};
use tonic::Status;
use tracing::{debug, info};

use super::{CONCURRENT_LOOKUPS, Epoch, Leader, Leases, Roster};
use crate::{Settings, raft::Consensus};

pub(crate) struct Office {
    consensus: Consensus,
    dialer: Arc<Dialer>,
    policy: Policy,
    upload_expiry: Duration,
    set_aside_for: Duration,
    admin_key: Option<AccessKey>,
    holder: tokio::sync::Mutex<Option<Arc<Leader>>>,
}

impl Office {
    pub(crate) fn new(
        consensus: Consensus,
        dialer: Arc<Dialer>,
        settings: &Settings,
        admin_key: Option<AccessKey>,
    ) -> Self {
        Self {
            consensus,
            dialer,
            policy: settings.policy(),
            upload_expiry: settings.upload_expiry,
            set_aside_for: settings.set_aside_for,
            admin_key,
            holder: tokio::sync::Mutex::default(),
        }
    }

    /// The leader, if this member is it. Reads of the catalog after this are linearizable.
    pub(crate) async fn leader(&self) -> Result<Arc<Leader>, Status> {
        let term = self.consensus.confirm().await?;
        let mut holder = self.holder.lock().await;
        match &*holder {
            Some(leader) if leader.term >= term => Ok(leader.clone()),
            _ => Ok(holder.insert(self.take_up(term).await?).clone()),
        }
    }

    /// Saves the round trip that confirms the leadership. It will do for a proposal, which fails
    /// if the term has ended. A read needs a lease, or [`Leader::confirm`] afterwards.
    pub(crate) async fn presumed_leader(&self) -> Result<Arc<Leader>, Status> {
        let known = self.holder.lock().await.clone();
        match known.filter(|leader| Some(leader.term) == self.consensus.presumed_term()) {
            Some(leader) => Ok(leader),
            None => self.leader().await,
        }
    }

    async fn take_up(&self, term: u64) -> Result<Arc<Leader>, Status> {
        let began = Instant::now();
        // A restarted leader resumes its old term with the end of its log not yet applied. Only a
        // new entry shows when it has been.
        let epoch = random_id().max(1);
        let opening =
            [Some(Command::BeginEpoch(epoch)), self.admin_key.clone().map(Command::AddKey)];
        try_join_all(opening.iter().flatten().map(|command| self.consensus.propose(term, command)))
            .await?;
        // A catalog with no files may have gone back in time, and so still have leases out.
        let has_nodes = self.consensus.read(|view| Ok(!view.nodes()?.is_empty())).await?;
        let lease = self.policy.timing.lease;
        let leader = Arc::new(Leader {
            term,
            policy: self.policy,
            upload_expiry: self.upload_expiry,
            set_aside_for: self.set_aside_for,
            epoch: Epoch::new(epoch),
            consensus: self.consensus.clone(),
            dialer: self.dialer.clone(),
            inherited_leases_end: if has_nodes { began + lease } else { began },
            starting_drain: tokio::sync::Mutex::default(),
            lookups: Semaphore::new(CONCURRENT_LOOKUPS),
            leases: Mutex::new(Leases::new(lease)),
            roster: Mutex::new(Roster::new(self.policy)),
            agenda: Mutex::default(),
            dispatch: Mutex::default(),
            decisions: Mutex::default(),
        });
        leader.survey(|_, _| Ok(())).await?;
        leader.agenda.lock().review_all();
        info!(term, "leading");
        Ok(leader)
    }

    /// Does the leader's own work whenever this member leads.
    pub(crate) async fn attend(&self) -> Infallible {
        let tick = self.policy.timing.heartbeat / 2;
        tokio::join!(
            // Time is counted in ticks, so a pause of this process is not held against the nodes.
            self.repeat(tick, async |leader| leader.check_pulses(tick).await),
            self.repeat(tick, async |leader| leader.attend_to_groups().await),
            self.repeat(2 * tick, async |leader| leader.note_members().await),
            self.repeat(2 * tick, async |leader| leader.finish_drains().await),
            self.repeat(self.policy.timing.lease, async |leader| leader.review_lifetimes().await),
        )
        .0
    }

    async fn repeat(
        &self,
        period: Duration,
        duty: impl AsyncFn(Arc<Leader>) -> Result<(), Status>,
    ) -> Infallible {
        let mut ticks = interval(period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            if self.consensus.seems_to_lead()
                && let Err(status) = async { duty(self.leader().await?).await }.await
            {
                debug!(error = status.message(), "a leader's duty was cut short");
            }
        }
    }
}
