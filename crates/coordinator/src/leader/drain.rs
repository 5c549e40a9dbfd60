//! Emptying a node: checking that it can be done, and removing the node when it has been.

use std::{collections::BTreeSet, fmt, sync::Arc};

use bytesize::ByteSize;
use isobar_catalog::{Command, Error, Refusal, View};
use isobar_placement::DrainEstimate;
use isobar_types::{Bucket, BucketName, Label, Node};
use parking_lot::Mutex;
use tracing::info;

use super::{
    catalog::LeaderCatalog,
    nodes::{Health, NodeTracker},
};
use crate::raft::ConsensusError;

/// Says what a drain would take, together with those under way.
pub(crate) struct DrainPlan {
    pub(crate) held_bytes: u64,
    pub(crate) move_bytes: u64,
    pub(crate) obstacle: Option<Obstacle>,
}

/// Says why a drain could not finish, given the other nodes that are draining.
#[derive(Debug)]
pub(crate) struct Obstacle {
    cause: ObstacleCause,
    also_draining: BTreeSet<Label>,
}

/// Says what the nodes that stay would lack.
#[derive(Debug, PartialEq, thiserror::Error)]
enum ObstacleCause {
    #[error(
        "the bucket {bucket} needs {needed} live nodes and would have {left}: add a node, or lower its minimum"
    )]
    TooFewNodes { bucket: BucketName, needed: usize, left: usize },
    #[error(
        "the bucket {bucket} is pinned to {site}, which would have no live node: add one there, or --unpin it"
    )]
    PinnedSiteEmpty { bucket: BucketName, site: Label },
    #[error("no node would be left: add one first")]
    LastNode,
    #[error(
        "{chunks} chunks have no live copy to fetch: bring their node back, or delete their files"
    )]
    NoLiveCopy { chunks: u64 },
    #[error("the other nodes have no room for {}: add a node, or delete files", ByteSize(*.bytes).display().iec())]
    NoRoom { bytes: u64 },
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if !self.also_draining.is_empty() {
            let others: Vec<&str> = self.also_draining.iter().map(Label::as_str).collect();
            write!(formatter, "with {} draining too, ", others.join(" and "))?;
        }
        self.cause.fmt(formatter)
    }
}

/// Says why a drain was not planned or started.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DrainError {
    #[error("not every node has reported its room yet")]
    NotReady,
    #[error("{0} cannot be drained: {1}")]
    Blocked(Label, Obstacle),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Consensus(#[from] ConsensusError),
}

/// Starts the drains that can finish, and removes the nodes that have been drained.
pub(crate) struct Drainer {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    /// This is held from the check of a drain until its start, so that two cannot both pass the check.
    starting: tokio::sync::Mutex<()>,
}

impl Drainer {
    pub(super) fn new(catalog: LeaderCatalog, nodes: Arc<Mutex<NodeTracker>>) -> Self {
        Self { catalog, nodes, starting: tokio::sync::Mutex::default() }
    }

    pub(crate) async fn dry_run(&self, name: &Label) -> Result<DrainPlan, DrainError> {
        let _guard = self.starting.lock().await;
        self.plan(name).await
    }

    pub(crate) async fn start(&self, name: &Label) -> Result<DrainPlan, DrainError> {
        let _guard = self.starting.lock().await;
        let plan = self.plan(name).await?;
        if let Some(obstacle) = plan.obstacle {
            return Err(DrainError::Blocked(name.clone(), obstacle));
        }
        self.catalog.commit(Command::SetDraining(name.clone(), true)).await??;
        info!(node = %name, held_bytes = plan.held_bytes, "drain started");
        Ok(plan)
    }

    pub(crate) async fn cancel(&self, name: &Label) -> Result<(), DrainError> {
        self.catalog.commit(Command::SetDraining(name.clone(), false)).await??;
        info!(node = %name, "drain cancelled");
        Ok(())
    }

    /// Removes the draining nodes that hold nothing.
    pub(super) async fn remove_drained(&self) -> Result<(), ConsensusError> {
        let drained = drained(&self.nodes.lock());
        for node in drained {
            if self.catalog.commit(Command::Remove(node.clone())).await?.is_ok() {
                info!(%node, "node drained and removed");
            }
        }
        Ok(())
    }

    async fn plan(&self, name: &Label) -> Result<DrainPlan, DrainError> {
        if !self.nodes.lock().have_all_reported() {
            return Err(DrainError::NotReady);
        }
        let (nodes, leaving) = (self.nodes.clone(), name.clone());
        let plan = self.catalog.refresh_and_read(move |view| plan(view, &nodes, &leaving)).await?;
        Ok(plan.ok_or_else(|| Refusal::NoNode(name.clone()))?)
    }
}

/// Returns the draining nodes whose disks are all empty.
fn drained(nodes: &NodeTracker) -> BTreeSet<Label> {
    // A live node must also have an empty disk, which shows that no write under way counts on it.
    // A sick one may be unable to delete.
    let is_empty = |node: &Node| {
        nodes.usage(node.id()).held_bytes == 0
            && (!node.up
                || nodes.is_sick(node.id())
                || nodes.report(node.id()).is_some_and(|report| report.emptied))
    };
    let draining = nodes.nodes().filter(|node| node.draining).map(|node| &node.name);
    draining
        .filter(|&name| nodes.nodes().filter(|node| node.name == *name).all(is_empty))
        .cloned()
        .collect()
}

/// Works out a drain on paper. It returns `None` if there is no such node.
fn plan(
    view: &View,
    tracker: &Mutex<NodeTracker>,
    name: &Label,
) -> Result<Option<DrainPlan>, Error> {
    let (nodes, mut topology, held_bytes) = {
        let mut tracker = tracker.lock();
        // A silent node may be dead, so a drain does not count on it.
        let nodes: Vec<Node> = tracker
            .nodes()
            .map(|node| Node { up: tracker.health(node.id()) == Health::Up, ..node.clone() })
            .collect();
        (nodes, Arc::unwrap_or_clone(tracker.topology()), tracker.held_bytes(name))
    };
    if !nodes.iter().any(|node| node.name == *name) {
        return Ok(None);
    }
    for node in &nodes {
        topology.members.entry(node.id()).and_modify(|member| {
            (member.up, member.draining) = (node.up, node.draining || node.name == *name)
        });
    }

    let mut estimate = DrainEstimate::new(&topology);
    let mut after = None;
    while let groups @ [.., last] = &view.groups(after.as_ref(), 1024)?[..] {
        for group in groups {
            let constraints = view.constraints(&group.name, &nodes)?;
            view.visit_chunks(&group.name, |chunk| estimate.consider(chunk, &constraints))?;
        }
        after = Some(last.name.clone());
    }

    let staying: Vec<&Node> =
        nodes.iter().filter(|node| node.up && !node.draining && node.name != *name).collect();
    let (chunks, bytes) = (estimate.stranded_chunks, estimate.homeless_bytes);
    let cause = (view.buckets()?.iter().find_map(|bucket| broken_rule(bucket, &nodes, &staying)))
        .or(staying.is_empty().then_some(ObstacleCause::LastNode))
        .or((chunks > 0).then_some(ObstacleCause::NoLiveCopy { chunks }))
        .or((bytes > 0).then_some(ObstacleCause::NoRoom { bytes }));
    let others = nodes.iter().filter(|node| node.draining && node.name != *name);
    let obstacle = cause.map(|cause| Obstacle {
        cause,
        also_draining: others.map(|node| node.name.clone()).collect(),
    });
    Ok(Some(DrainPlan { held_bytes, move_bytes: estimate.move_bytes, obstacle }))
}

/// Returns the rule of a bucket that the `staying` nodes could not meet, if there is one.
fn broken_rule(bucket: &Bucket, nodes: &[Node], staying: &[&Node]) -> Option<ObstacleCause> {
    let (constraints, bucket) = (bucket.rules.constraints(nodes), bucket.name.clone());
    let left = staying.iter().filter(|node| constraints.allows(&node.site, false)).count();
    if left < constraints.minimum {
        return Some(ObstacleCause::TooFewNodes { bucket, needed: constraints.minimum, left });
    }
    let site = constraints
        .pinned
        .into_iter()
        .find(|site| staying.iter().all(|node| node.site != *site))?;
    Some(ObstacleCause::PinnedSiteEmpty { bucket, site })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::{
        nodes::NodeReport,
        testing::{Fixture, label, report},
    };

    #[tokio::test]
    async fn of_two_drains_that_cannot_both_finish_only_one_starts() {
        let fixture = Fixture::start().await;
        let drainer = Drainer::new(fixture.catalog.clone(), fixture.nodes.clone());
        let sessions = fixture.join_all(["a", "b", "c"]).await;
        fixture.put(&sessions[..2]).await;
        let names = ["a", "b"].map(label);
        assert!(matches!(drainer.start(&names[0]).await, Err(DrainError::NotReady)));
        sessions.into_iter().for_each(|session| fixture.heartbeat(session, report()));

        let (first, second) = tokio::join!(drainer.start(&names[0]), drainer.start(&names[1]));
        assert_eq!(first.map(|plan| (plan.held_bytes, plan.move_bytes)).unwrap(), (5, 5));
        assert_eq!(
            second.err().unwrap().to_string(),
            "b cannot be drained: with a draining too, the bucket b needs 2 live nodes and would have 1: add a node, or lower its minimum"
        );
    }

    #[tokio::test]
    async fn a_live_node_is_removed_only_once_it_reports_an_empty_disk() {
        let fixture = Fixture::start().await;
        let drainer = Drainer::new(fixture.catalog.clone(), fixture.nodes.clone());
        let sessions = fixture.join_all(["a", "b"]).await;
        sessions.into_iter().for_each(|session| fixture.heartbeat(session, report()));
        drainer.start(&label("a")).await.unwrap();
        for (emptied, nodes_left) in [(false, 2), (true, 1)] {
            fixture.heartbeat(sessions[0], NodeReport { emptied, ..report() });
            drainer.remove_drained().await.unwrap();
            assert_eq!(fixture.nodes.lock().nodes().count(), nodes_left);
        }
    }
}
