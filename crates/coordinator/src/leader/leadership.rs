//! Starting a [`Leader`] for each term that this coordinator wins, and running its periodic tasks.

use std::{convert::Infallible, sync::Arc, time::Duration};

use isobar_catalog::{Command, View};
use tokio::time::{MissedTickBehavior, interval};
use tracing::debug;

use super::term::{Leader, LeaderConfig};
use crate::raft::{Consensus, ConsensusError, Members};

/// Hands out the [`Leader`] of the present term, while this coordinator leads.
pub(crate) struct Leadership {
    consensus: Consensus,
    config: LeaderConfig,
    latest: tokio::sync::Mutex<Option<Arc<Leader>>>,
}

impl Leadership {
    pub(crate) fn new(consensus: Consensus, config: LeaderConfig) -> Self {
        Self { consensus, config, latest: tokio::sync::Mutex::default() }
    }

    pub(crate) fn members(&self) -> &Members {
        self.consensus.members()
    }

    /// Returns the leader once a majority has confirmed it, so later reads of the catalog are linearizable.
    pub(crate) async fn confirmed(&self) -> Result<Arc<Leader>, ConsensusError> {
        let term = self.consensus.confirm().await?;
        let mut latest = self.latest.lock().await;
        match &*latest {
            Some(leader) if leader.catalog.term() >= term => Ok(leader.clone()),
            _ => {
                let leader = Leader::start(self.consensus.clone(), term, &self.config).await?;
                Ok(latest.insert(Arc::new(leader)).clone())
            }
        }
    }

    /// Returns the leader without the round trip that confirms it.
    ///
    /// That will do for a commit, which fails if the term has ended. A read needs a lease, or a
    /// confirmation afterwards.
    pub(crate) async fn presumed(&self) -> Result<Arc<Leader>, ConsensusError> {
        let latest = self.latest.lock().await.clone();
        match latest.filter(|leader| Some(leader.catalog.term()) == self.consensus.presumed_term())
        {
            Some(leader) => Ok(leader),
            None => self.confirmed().await,
        }
    }

    /// Runs the leader's periodic tasks whenever this coordinator leads.
    pub(crate) async fn run(&self) -> Infallible {
        let timing = self.config.policy.timing;
        let tick = timing.heartbeat / 2;
        tokio::join!(
            // Time is counted in ticks, so a pause of this process is not held against the nodes.
            self.repeat(tick, async |leader| leader.tick(tick).await),
            self.repeat(tick, async |leader| leader.driver.tick().await),
            self.repeat(2 * tick, async |leader| self.record_members(&leader).await),
            self.repeat(2 * tick, async |leader| leader.drainer.remove_drained().await),
            self.repeat(timing.lease, async |leader| leader.lifetimes.review().await),
        )
        .0
    }

    async fn repeat(
        &self,
        period: Duration,
        task: impl AsyncFn(Arc<Leader>) -> Result<(), ConsensusError>,
    ) -> Infallible {
        let mut ticks = interval(period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            if self.consensus.seems_to_lead()
                && let Err(error) = async { task(self.confirmed().await?).await }.await
            {
                debug!(%error, "a periodic task of the leader was cut short");
            }
        }
    }

    /// Records which coordinators have a log, so that one that has lost it can be told from a new one.
    async fn record_members(&self, leader: &Leader) -> Result<(), ConsensusError> {
        let before = leader.catalog.read(View::coordinators).await?;
        let now = self.members().that_have_served(&before);
        if now != before {
            leader.catalog.commit(Command::NoteMembers(now)).await.map(drop)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::testing::leadership;

    #[tokio::test]
    async fn a_term_has_one_leader_and_one_epoch() {
        let (_folder, leadership) = leadership().await;
        let (first, second) =
            tokio::try_join!(leadership.presumed(), leadership.confirmed()).unwrap();
        assert!(Arc::ptr_eq(&first, &second));
        let stored = first.catalog.read(View::cluster_state).await.unwrap().position;
        assert_eq!(stored.epoch, first.catalog.latest_position().epoch);
    }
}
