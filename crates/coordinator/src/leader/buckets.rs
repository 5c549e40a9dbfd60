//! Creating, changing and removing buckets.

use isobar_catalog::{Command, Outcome};
use isobar_types::{BucketCreation, BucketName, Rules, RulesChange};
use tracing::info;

use super::{
    catalog::LeaderCatalog, config_publisher::ConfigPublisher, lifetimes::LifetimePlanner,
};
use crate::raft::ConsensusError;

/// Says what an operator asks to be done to a bucket.
pub(crate) enum BucketOperation {
    Create(BucketCreation),
    Set,
    Remove,
}

/// Commits changes to buckets, and has nodes learn of those that concern them.
pub(crate) struct BucketManager {
    catalog: LeaderCatalog,
    publisher: ConfigPublisher,
    lifetimes: LifetimePlanner,
}

impl BucketManager {
    pub(super) fn new(
        catalog: LeaderCatalog,
        publisher: ConfigPublisher,
        lifetimes: LifetimePlanner,
    ) -> Self {
        Self { catalog, publisher, lifetimes }
    }

    /// Returns once the nodes follow the new rules, and the minimum meets the bucket's lifetime.
    pub(crate) async fn change(
        &self,
        name: BucketName,
        operation: BucketOperation,
        change: RulesChange,
    ) -> Result<Outcome, ConsensusError> {
        let wanted = name.clone();
        let before = self.catalog.read(move |view| view.bucket(&wanted)).await?;
        // What nodes know of a bucket would outlast it, and apply to a later one with its name.
        let must_publish = change != RulesChange::default()
            || before.is_some_and(|old| is_cached_by_nodes(&old.rules));
        let (command, verb) = match operation {
            BucketOperation::Create(creation) => {
                (Command::CreateBucket(name.clone(), change, creation), "created")
            }
            BucketOperation::Set => (Command::SetBucket(name.clone(), change), "changed"),
            BucketOperation::Remove => (Command::RemoveBucket(name.clone()), "removed"),
        };
        let outcome = match command {
            command if !must_publish => self.catalog.commit(command).await?,
            // Creating a bucket does not itself raise the revision of the rules.
            create @ Command::CreateBucket(..) => match self.catalog.commit(create).await? {
                Ok(_) => self.publisher.publish(Command::ReviseRules).await?,
                refused => refused,
            },
            command => self.publisher.publish(command).await?,
        };
        if outcome.is_ok() {
            info!(bucket = %name, "bucket {verb}");
            self.lifetimes.review().await?;
        }
        Ok(outcome)
    }
}

/// Whether heartbeats carry any of these rules, for nodes to enforce by themselves.
fn is_cached_by_nodes(rules: &Rules) -> bool {
    rules.stale_reads || !rules.forbidden.is_empty()
}

#[cfg(test)]
mod tests {
    use isobar_catalog::{Refusal, View};
    use isobar_types::Policy;

    use super::*;
    use crate::leader::{
        nodes::NodeReport,
        testing::{Fixture, report},
    };

    #[tokio::test]
    async fn nodes_are_told_of_a_new_bucket_only_if_it_is_created_with_rules() {
        let (fixture, policy) = (Fixture::start().await, Policy::default());
        let [session] = fixture.join_all(["a"]).await;
        fixture.heartbeat(session, NodeReport { rules_revision: u64::MAX, ..report() });
        let buckets = BucketManager::new(
            fixture.catalog.clone(),
            ConfigPublisher::new(fixture.catalog.clone(), fixture.nodes.clone(), policy.timing),
            LifetimePlanner::new(fixture.catalog.clone(), fixture.nodes.clone(), policy),
        );
        let create = async |name: &str, stale_reads| {
            let change = RulesChange { stale_reads, ..RulesChange::default() };
            let create = BucketOperation::Create(BucketCreation::default());
            let outcome = buckets.change(name.parse().unwrap(), create, change).await.unwrap();
            (outcome.err(), fixture.catalog.read(View::cluster_state).await.unwrap().rules_revision)
        };
        assert_eq!(create("plain", None).await, (None, 0));
        let exists = Refusal::BucketExists("plain".parse().unwrap());
        assert_eq!(create("plain", Some(true)).await, (Some(exists), 0));
        assert_eq!(create("stale", Some(true)).await, (None, 1));
    }
}
