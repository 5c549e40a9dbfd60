//! What the coordinator says of a group before a write. It is reused, to save later writes the round trip.
//!
//! An old target only costs a move. Old rules could cost more, so a change to them waits until every
//! node has heard of it or has lost its lease.

use std::{num::NonZero, sync::Arc, time::Instant};

use isobar_placement::Plan;
use isobar_proto::{required, v1};
use isobar_types::{GroupName, Label, Target};
use lru::LruCache;
use tonic::Status;

use crate::{Node, coordinator::Patience};

const REMEMBERED: NonZero<usize> = NonZero::new(4096).unwrap();

pub(super) struct Briefing {
    pub(super) target: Target,
    pub(super) minimum: usize,
    forbidden_sites: Vec<String>,
    pub(super) rules_revision: u64,
    given: Instant,
}

/// Each with when a newer one was last asked for.
pub(crate) struct Briefings(LruCache<GroupName, (Arc<Briefing>, Instant)>);

impl Briefing {
    pub(super) fn forbids(&self, site: &Label) -> bool {
        self.forbidden_sites.iter().any(|forbidden| forbidden == site.as_str())
    }
}

impl Default for Briefings {
    fn default() -> Self {
        Self(LruCache::new(REMEMBERED))
    }
}

impl Briefings {
    pub(super) fn forget(&mut self, group: &GroupName) {
        self.0.pop(group);
    }
}

impl Node {
    pub(super) async fn briefing(
        self: &Arc<Self>,
        group: &GroupName,
    ) -> Result<Arc<Briefing>, Status> {
        let (timing, now) = (self.policy().timing, Instant::now());
        let has_lease = self.records.lock().has_lease(now);
        let rules_revision = self.keys.lock().revision;
        if let Some((briefing, asked)) = self.briefings.lock().0.get_mut(group)
            && has_lease
            && briefing.rules_revision == rules_revision
            && now - briefing.given < timing.lease
        {
            if now - *asked > timing.heartbeat {
                *asked = now;
                let (node, group) = (self.clone(), group.clone());
                tokio::spawn(async move { node.ask_for_briefing(&group).await.map(drop) });
            }
            return Ok(briefing.clone());
        }
        self.ask_for_briefing(group).await
    }

    pub(super) async fn ask_for_briefing(
        &self,
        group: &GroupName,
    ) -> Result<Arc<Briefing>, Status> {
        let standing = self.ledger.standing()?;
        let request =
            || v1::PrepareWriteRequest { caller: standing.caller(), group: group.as_str().into() };
        let prepared = self.coordinator.ask(Patience::USUAL, |mut client| async move {
            client.prepare_write(request()).await
        });
        let prepared = prepared.await?;
        let plan: Plan = required(prepared.plan, "plan")?;
        let is_stranger = |&node| node != standing.node() && self.peers.name(node).is_none();
        if plan.cells.iter().flat_map(|cell| &cell.members).any(is_stranger) {
            self.pulse.refresh().await;
        }
        let briefing = Arc::new(Briefing {
            target: Target { copies: plan.cells.iter().map(|cell| cell.split.clone()).collect() },
            minimum: prepared.min_copies as usize,
            forbidden_sites: prepared.forbidden_sites,
            rules_revision: prepared.rules_revision,
            given: Instant::now(),
        });
        self.arena.lock().learn(group.clone(), plan);
        self.briefings.lock().0.put(group.clone(), (briefing.clone(), briefing.given));
        Ok(briefing)
    }
}
