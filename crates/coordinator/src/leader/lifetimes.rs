//! Turning each bucket's lifetime target into its fewest copies, as failures and repairs are measured.

use std::sync::Arc;

use isobar_catalog::Command;
use isobar_placement::Durability;
use isobar_types::{Bucket, Node, Policy};
use parking_lot::Mutex;
use tracing::info;

use super::{catalog::LeaderCatalog, nodes::NodeTracker};
use crate::raft::ConsensusError;

/// Until transfers have been measured, repair is taken to be as slow as this many bytes in this many seconds.
const PRIOR_BYTES: f64 = 20e6;
const PRIOR_SECONDS: f64 = 1.0;

/// Holds the estimates for the whole cluster that every bucket's lifetime rests on.
pub(crate) struct DurabilityInputs {
    pub(crate) losses_per_second: f64,
    pub(crate) repair_bytes_per_second: f64,
    pub(crate) is_speed_measured: bool,
    pub(crate) repair_seconds: f64,
    pub(crate) replace_seconds: f64,
    pub(crate) nodes: Vec<Node>,
}

impl DurabilityInputs {
    pub(crate) fn for_bucket(&self, bucket: &Bucket) -> Durability {
        Durability {
            losses_per_second: self.losses_per_second,
            repair_seconds: self.repair_seconds,
            replace_seconds: self.replace_seconds,
            nodes: bucket.rules.eligible_nodes(&self.nodes),
            most_chunks: bucket.most_chunks,
        }
    }
}

/// Keeps each bucket's minimum at the number of copies that its lifetime needs.
#[derive(Clone)]
pub(crate) struct LifetimePlanner {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    policy: Policy,
}

impl LifetimePlanner {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        policy: Policy,
    ) -> Self {
        Self { catalog, nodes, policy }
    }

    pub(crate) fn inputs(&self) -> DurabilityInputs {
        let nodes = self.nodes.lock();
        let state = nodes.cluster_state();
        let repair_bytes_per_second =
            (PRIOR_BYTES + state.pulled_bytes) / (PRIOR_SECONDS + state.pulling_seconds);
        let fullest_bytes =
            nodes.nodes().map(|node| nodes.usage(node.id()).held_bytes).max().unwrap_or(0);
        DurabilityInputs {
            losses_per_second: nodes.failure_rates().of_nodes.losses_per_second,
            repair_bytes_per_second,
            is_speed_measured: state.pulled_bytes > 0.0,
            repair_seconds: self.policy.timing.dead_after.as_secs_f64()
                + fullest_bytes as f64 / repair_bytes_per_second,
            replace_seconds: self.policy.tuning.time_to_replace.as_secs_f64(),
            nodes: nodes.nodes().cloned().collect(),
        }
    }

    /// Commits a new minimum for each bucket whose lifetime now needs more copies, or fewer.
    pub(super) async fn review(&self) -> Result<(), ConsensusError> {
        let planner = self.clone();
        let changes = self.catalog.refresh_and_read(move |view| {
            let inputs = planner.inputs();
            let change = |bucket: Bucket| {
                let (years, present) = (bucket.rules.lifetime_years?, bucket.rules.lifetime_copies);
                let copies = inputs.for_bucket(&bucket).copies_for(
                    years,
                    bucket.rules.maximum(),
                    present as usize,
                ) as u32;
                (copies != present).then_some((bucket.name, years, copies))
            };
            Ok(view.buckets()?.into_iter().filter_map(change).collect::<Vec<_>>())
        });
        for (bucket, years, copies) in changes.await? {
            if self.catalog.commit(Command::RequireCopies(bucket.clone(), copies)).await?.is_ok() {
                info!(%bucket, years, copies, "lifetime sets the minimum");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use isobar_catalog::View;
    use isobar_types::{BucketCreation, RulesChange};

    use super::*;
    use crate::leader::testing::Fixture;

    #[tokio::test]
    async fn a_longer_lifetime_needs_more_copies_and_a_second_review_commits_nothing() {
        let fixture = Fixture::start().await;
        let planner =
            LifetimePlanner::new(fixture.catalog.clone(), fixture.nodes.clone(), Policy::default());
        fixture.join_all(["a", "b", "c", "d", "e"]).await;
        for (name, years) in [("brief", 0.01), ("long", 1e9)] {
            let change = RulesChange { lifetime_years: Some(years), ..RulesChange::default() };
            fixture
                .commit(Command::CreateBucket(
                    name.parse().unwrap(),
                    change,
                    BucketCreation::default(),
                ))
                .await;
        }
        planner.review().await.unwrap();
        let buckets = fixture.catalog.read(View::buckets).await.unwrap();
        let [brief, long] = [0, 1].map(|index| buckets[index].rules.lifetime_copies);
        assert!(brief == 1 && long > 2, "{brief} and {long} copies");

        let position = fixture.catalog.latest_position();
        planner.review().await.unwrap();
        assert_eq!(fixture.catalog.latest_position(), position);
    }
}
