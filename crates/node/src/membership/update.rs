//! What the answer to a heartbeat changes in the node.

use std::{sync::Arc, time::Instant};

use isobar_proto::{Malformed, chunk_ids, collect, name, required, v1};
use isobar_types::{NodeId, Policy, Session};

use crate::{
    cluster::{Cluster, PeerInfo},
    guests::GuestManager,
    metrics::Metrics,
    record_cache::RecordCache,
    rounds::RoundsState,
    storage::{MaintenanceQueue, ReconcileState, RoomManager},
};

/// Hands each piece of the coordinator's answer to the part that keeps it.
pub(crate) struct ClusterUpdater {
    pub(crate) cluster: Cluster,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) reconcile: Arc<ReconcileState>,
    pub(crate) records: Arc<RecordCache>,
    pub(crate) room: Arc<RoomManager>,
    pub(crate) rounds: Arc<RoundsState>,
}

impl ClusterUpdater {
    /// What an earlier session learned may be from a catalog that has since gone back in time.
    pub(super) fn forget_earlier_session(&self, was_rolled_back: bool) {
        self.rounds.reset();
        if was_rolled_back {
            self.records.clear();
        }
    }

    /// The lease is renewed only after the rules and keys that it vouches for are in place.
    pub(super) fn apply(
        &self,
        me: Session,
        answer: v1::HeartbeatResponse,
        sent: Instant,
    ) -> Result<(), Malformed> {
        let Cluster { config, heartbeat, lease, peers, session } = &self.cluster;
        session.advance(me, required(answer.position, "position")?);
        if let Some(rules) = answer.rules {
            config.set_bucket_rules(rules.stale_read_buckets, rules.forbidden_buckets);
        }
        config.set_paused(answer.paused);
        if let Some(list) = answer.keys {
            config.set_keys(answer.rules_revision, collect(list.keys)?);
            // Whoever changed them is waiting to hear that they have arrived.
            heartbeat.request();
        }
        let policy: Policy = required(answer.policy, "policy")?;
        config.set_policy(policy);

        let (own, others): (Vec<_>, _) =
            answer.peers.into_iter().partition(|peer| peer.node == me.node.0);
        self.room.set_draining(own.iter().any(|own| own.draining));
        for (bucket, &bytes) in &answer.deleted_bytes {
            self.room.record_deletion(&name(bucket)?, bytes);
        }
        peers.update(others.into_iter().map(peer_info).collect::<Result<_, _>>()?, policy.prices);
        // A tenth is given up, in case this clock runs slower than the coordinator's.
        lease.renew(answer.lease_epoch, sent + policy.timing.lease.mul_f64(0.9));

        self.queue.record_released(chunk_ids(&answer.released)?, answer.sweep);
        self.queue.set_requested_scrub(answer.scrub);
        if self.reconcile.handle_heartbeat(me, answer.reconcile, answer.set_aside) {
            self.queue.wake();
        }
        if answer.has_orders {
            self.queue.record_orders();
        }
        self.guests.set_stored_bytes(answer.guest_bytes);
        self.metrics.guest_bytes.set(answer.guest_bytes);
        self.metrics.record_cluster(answer.health.unwrap_or_default());
        Ok(())
    }
}

fn peer_info(listed: v1::heartbeat_response::Peer) -> Result<PeerInfo, Malformed> {
    Ok(PeerInfo {
        session: Session { node: NodeId(listed.node), number: listed.session },
        name: name(&listed.name)?,
        site: name(&listed.site)?,
        address: listed.address.parse().map_err(|_| Malformed::Field("address"))?,
        draining: listed.draining,
        sick: listed.sick,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        testing::{ME, TestNode},
        wiring,
    };

    fn answer() -> v1::HeartbeatResponse {
        v1::HeartbeatResponse {
            position: Some(v1::CatalogPosition::default()),
            policy: Some(Policy::default().into()),
            lease_epoch: 2,
            ..Default::default()
        }
    }

    #[tokio::test]
    async fn rules_stay_until_an_answer_brings_others() {
        let node = TestNode::with_peers(&[]);
        let forbids_after = |forbidden: Option<&[&str]>| {
            let rules = forbidden.map(|buckets| v1::heartbeat_response::Rules {
                forbidden_buckets: buckets.iter().map(|&bucket| bucket.into()).collect(),
                ..Default::default()
            });
            wiring::cluster_updater(&node)
                .apply(ME, v1::HeartbeatResponse { rules, ..answer() }, Instant::now())
                .unwrap();
            node.cluster.config.forbids("b")
        };
        assert_eq!([Some(&["b"][..]), None, Some(&[])].map(forbids_after), [true, true, false]);
    }

    #[tokio::test]
    async fn the_lease_runs_from_the_sending_and_ends_before_the_coordinators_does() {
        let (node, sent) = (TestNode::with_peers(&[]), Instant::now());
        wiring::cluster_updater(&node).apply(ME, answer(), sent).unwrap();
        let state =
            |part| node.cluster.lease.state(sent + Policy::default().timing.lease.mul_f64(part));
        assert_eq!((state(0.89).epoch, state(0.89).is_held, state(0.91).is_held), (2, true, false));
    }
}
