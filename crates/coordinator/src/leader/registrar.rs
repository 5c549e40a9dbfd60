//! Letting a node in, unless it is a copy of one that is running or its disk is not mounted.

use std::sync::Arc;

use isobar_catalog::{Command, DataFolder, Done, Refusal};
use isobar_proto::Address;
use isobar_types::{ClusterId, DiskId, Label, Mount, Node, Position, Session, random_id};
use parking_lot::Mutex;
use tracing::{info, warn};

use super::{
    catalog::LeaderCatalog,
    node_client::NodeClient,
    nodes::{Health, NodeTracker},
    rollback::RollbackDetector,
    uptime::UptimeRecorder,
};
use crate::raft::ConsensusError;

/// Holds what a node says of itself when it asks for a session.
pub(crate) struct JoinRequest {
    pub(crate) name: Label,
    pub(crate) site: Label,
    pub(crate) address: Address,
    pub(crate) disk: DiskId,
    pub(crate) folder: DataFolder,
    /// A number that the node's process drew at random when it started.
    pub(crate) token: u64,
    pub(crate) has_been_member: bool,
    /// The furthest position of the catalog that the node has seen.
    pub(crate) seen: Option<Position>,
    pub(crate) allow_unmounted: bool,
}

/// Says why a node was given no session.
#[derive(Debug, thiserror::Error)]
pub(crate) enum JoinError {
    #[error(
        "{name} kept its data on a file system of its own at {point}, which is not mounted now: mount it, or to fill {folder} as it is, start once with --allow-unmounted"
    )]
    Unmounted { name: Label, point: String, folder: String },
    #[error("the node {name} at {address} is running with this `name`: every node needs its own")]
    NameInUse { name: Label, address: String },
    #[error(
        "the node {name} at {address} is running with a copy of this data folder: stop that one first, or give this one an empty folder and a `name` of its own"
    )]
    Cloned { name: Label, address: String },
    #[error("a join gave no session")]
    NoSession,
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Consensus(#[from] ConsensusError),
}

/// Checks joining nodes and opens their sessions.
pub(crate) struct NodeRegistrar {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    client: Arc<dyn NodeClient>,
    rollback: RollbackDetector,
    uptime: UptimeRecorder,
}

impl NodeRegistrar {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        client: Arc<dyn NodeClient>,
        rollback: RollbackDetector,
        uptime: UptimeRecorder,
    ) -> Self {
        Self { catalog, nodes, client, rollback, uptime }
    }

    pub(crate) async fn join(
        &self,
        request: JoinRequest,
    ) -> Result<(ClusterId, Session), JoinError> {
        self.check(&request).await?;
        let JoinRequest { name, site, address, disk, folder, has_been_member, seen, .. } = request;
        if let Some(seen) = seen {
            self.rollback.check(&name, disk, seen).await?;
        }
        let join = Command::Join {
            founding: ClusterId(random_id()),
            has_been_member,
            disk,
            name: name.clone(),
            site: site.clone(),
            address: address.to_string(),
            folder: Some(folder),
        };
        self.uptime.record().await?;
        let Done::Joined(cluster, session) = self.catalog.commit(join).await?? else {
            return Err(JoinError::NoSession);
        };
        info!(node = %name, %site, %address, "node joined");
        Ok((cluster, session))
    }

    /// Compares a joining node with the known nodes that have its name or its disk.
    async fn check(&self, request: &JoinRequest) -> Result<(), JoinError> {
        let nodes: Vec<Node> = self.nodes.lock().nodes().cloned().collect();
        let other_disks = || {
            nodes.iter().filter(|other| other.name == request.name && other.disk != request.disk)
        };
        if let Some(mount) = request.folder.mount.as_ref().filter(|_| !request.allow_unmounted) {
            other_disks().try_for_each(|other| check_mounted(other, mount))?;
        }
        let is_running = |other: &&Node| self.nodes.lock().health(other.id()) == Health::Up;
        // A node with a new disk may have taken the place of its own last process.
        if let Some(other) = other_disks().find(is_running)
            && !self
                .client
                .identify(&other.address)
                .await
                .is_ok_and(|found| found.token == request.token)
        {
            return Err(JoinError::NameInUse {
                name: other.name.clone(),
                address: other.address.clone(),
            });
        }
        if let Some(known) = nodes.iter().find(|other| other.disk == request.disk) {
            self.check_not_cloned(known, request.token).await?;
        } else if other_disks().next().is_some() {
            warn!(node = %request.name, "node is back with an empty data folder; what it held counts as lost until the old folder returns");
        }
        Ok(())
    }

    /// Refuses a joining node if another process is running on a copy of its folder.
    async fn check_not_cloned(&self, known: &Node, token: u64) -> Result<(), JoinError> {
        let is_other_running = match self.client.identify(&known.address).await {
            Ok(found) if found.disk == known.disk => found.token != token,
            // A node that cannot be called may still be sending heartbeats.
            _ => {
                let nodes = self.nodes.lock();
                nodes.health(known.id()) == Health::Up && nodes.report(known.id()).is_some()
            }
        };
        if is_other_running {
            return Err(JoinError::Cloned {
                name: known.name.clone(),
                address: known.address.clone(),
            });
        }
        Ok(())
    }
}

fn check_mounted(earlier: &Node, now: &Mount) -> Result<(), JoinError> {
    match &earlier.mount {
        Some(before) if before.is_missing_from(now) => Err(JoinError::Unmounted {
            name: earlier.name.clone(),
            point: before.point.clone(),
            folder: now.folder.clone(),
        }),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::leader::testing::{FakeNodeClient, Fixture, label, report};

    fn registrar(fixture: &Fixture, client: FakeNodeClient) -> NodeRegistrar {
        let catalog = || fixture.catalog.clone();
        let rollback = RollbackDetector::new(catalog(), Duration::ZERO);
        let uptime = UptimeRecorder::new(catalog(), Duration::MAX, Duration::MAX);
        NodeRegistrar::new(catalog(), fixture.nodes.clone(), Arc::new(client), rollback, uptime)
    }

    fn request(disk: u64, token: u64) -> JoinRequest {
        JoinRequest {
            name: label("a"),
            site: label("a"),
            address: "127.0.0.1:1".parse().unwrap(),
            disk: DiskId(disk),
            folder: DataFolder::default(),
            token,
            has_been_member: false,
            seen: None,
            allow_unmounted: false,
        }
    }

    #[tokio::test]
    async fn a_running_node_may_join_again_but_its_clone_and_its_namesake_may_not() {
        let fixture = Fixture::start().await;
        let registrar = registrar(&fixture, FakeNodeClient::answering(1, 10));
        let (_, first) = registrar.join(request(1, 10)).await.unwrap();
        assert!(matches!(registrar.join(request(1, 11)).await, Err(JoinError::Cloned { .. })));
        assert!(matches!(registrar.join(request(2, 11)).await, Err(JoinError::NameInUse { .. })));
        let (_, second) = registrar.join(request(1, 10)).await.unwrap();
        assert_eq!(second, Session { number: first.number + 1, ..first });
    }

    #[tokio::test]
    async fn an_original_that_cannot_be_called_counts_while_its_heartbeats_arrive() {
        let fixture = Fixture::start().await;
        let registrar = registrar(&fixture, FakeNodeClient::default());
        let (_, session) = registrar.join(request(1, 10)).await.unwrap();
        fixture.heartbeat(session, report());
        assert!(matches!(registrar.join(request(1, 11)).await, Err(JoinError::Cloned { .. })));
        fixture.nodes.lock().advance(Duration::from_mins(1));
        registrar.join(request(1, 11)).await.unwrap();
    }

    #[tokio::test]
    async fn a_bare_mount_point_joins_only_when_the_operator_allows_it() {
        let fixture = Fixture::start().await;
        let registrar = registrar(&fixture, FakeNodeClient::answering(1, 10));
        let on = |disk, point: &str, inner_path: &str| {
            let mount = Mount {
                folder: "/mnt/a".into(),
                point: point.into(),
                inner_path: inner_path.into(),
            };
            JoinRequest {
                folder: DataFolder { last_session: None, mount: Some(mount) },
                ..request(disk, 10)
            }
        };
        registrar.join(on(1, "/mnt/a", "/")).await.unwrap();
        assert!(matches!(
            registrar.join(on(2, "/", "/mnt/a")).await,
            Err(JoinError::Unmounted { .. })
        ));
        registrar
            .join(JoinRequest { allow_unmounted: true, ..on(2, "/", "/mnt/a") })
            .await
            .unwrap();
    }
}
