//! What the tests of the leader's parts are built from. None of it opens a socket.

use std::{sync::Arc, time::Duration};

use isobar_catalog::{Catalog, Change, Command, Done, Group};
use isobar_daemon::{Dialer, security::Security};
use isobar_types::*;
use parking_lot::Mutex;
use tempfile::TempDir;

use super::{
    catalog::LeaderCatalog,
    expiry::Retention,
    leadership::Leadership,
    node_client::{NodeClient, NodeIdentity},
    nodes::{NodeReport, NodeTracker},
    queue::PlacementQueue,
    targets::TargetManager,
    term::LeaderConfig,
};
use crate::{
    error::NoAnswer,
    raft::{self, Consensus},
    settings::Settings,
};

pub(super) const RETENTION: Retention =
    Retention { upload_expiry: Duration::from_hours(1), set_aside_for: Duration::from_hours(2) };

pub(super) fn label(text: &str) -> Label {
    text.parse().unwrap()
}

/// Returns the report of a well node with plenty of room.
pub(super) fn report() -> NodeReport {
    NodeReport { free_bytes: 1 << 40, service_rate: 1000.0, ..NodeReport::default() }
}

/// Returns a target with one whole copy on each of these nodes.
pub(super) fn target(holders: &[Session]) -> Target {
    Target { copies: holders.iter().map(|holder| Split::weighted(holder.node, [])).collect() }
}

/// Each node is alone in a site with its own name.
fn join(disk: u64, name: &str) -> Command {
    Command::Join {
        founding: ClusterId(7),
        has_been_member: false,
        disk: DiskId(disk),
        name: label(name),
        site: label(name),
        address: String::new(),
        folder: None,
    }
}

/// Returns a tracker of nodes with ids from 1, each in its first session.
pub(super) fn tracker(names: &[&str]) -> NodeTracker {
    let folder = tempfile::tempdir().unwrap();
    let catalog = Catalog::open(&folder.path().join("catalog")).unwrap();
    let joins = (1..).zip(names).map(|(disk, name)| join(disk, name));
    catalog.apply(joins.collect(), Vec::new()).unwrap();
    let mut tracker = NodeTracker::new(Policy::default());
    tracker.refresh(&catalog.view().unwrap()).unwrap();
    tracker
}

/// Starts a Raft group of one member, and returns it with the term that it leads.
async fn lone_coordinator() -> (TempDir, Consensus, u64) {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings {
        name: label("c"),
        data_dir: folder.path().into(),
        listen: ([127, 0, 0, 1], 1).into(),
        tls_dir: None,
        insecure: false,
        advertise: None,
        http: None,
        key_file: None,
        join: false,
        snapshot_every: Settings::default_snapshot_every(),
        upload_expiry: RETENTION.upload_expiry,
        set_aside_for: RETENTION.set_aside_for,
        members: Vec::new(),
        routes: Vec::new(),
        prices: Prices::default(),
        timing: Timing::default(),
        placement: Tuning::default(),
    };
    let dialer = Arc::new(Dialer::new(Vec::new(), Security::load(None).unwrap()));
    let (consensus, _) = raft::start(&settings, dialer).await.unwrap();
    let term = consensus.wait_to_lead().await;
    (folder, consensus, term)
}

/// Starts a lone coordinator's leadership, whose calls to nodes are all answered.
pub(crate) async fn leadership() -> (TempDir, Leadership) {
    let (folder, consensus, _) = lone_coordinator().await;
    let config = LeaderConfig {
        policy: Policy::default(),
        retention: RETENTION,
        admin_key: None,
        node_client: Arc::new(FakeNodeClient::answering(0, 0)),
    };
    (folder, Leadership::new(consensus, config))
}

/// Holds the handles that most parts are built from, on a catalog of their own.
pub(super) struct Fixture {
    pub(super) catalog: LeaderCatalog,
    pub(super) nodes: Arc<Mutex<NodeTracker>>,
    pub(super) queue: Arc<Mutex<PlacementQueue>>,
    _folder: TempDir,
}

impl Fixture {
    pub(super) async fn start() -> Self {
        let (_folder, consensus, term) = lone_coordinator().await;
        let nodes = Arc::new(Mutex::new(NodeTracker::new(Policy::default())));
        let queue = Arc::<Mutex<PlacementQueue>>::default();
        let catalog =
            LeaderCatalog::open(consensus, term, None, nodes.clone(), queue.clone()).await.unwrap();
        Self { catalog, nodes, queue, _folder }
    }

    pub(super) fn targets(&self) -> TargetManager {
        TargetManager::new(
            self.catalog.clone(),
            self.nodes.clone(),
            self.queue.clone(),
            Tuning::default(),
        )
    }

    pub(super) async fn commit(&self, command: Command) -> Done {
        self.catalog.commit(command).await.unwrap().unwrap()
    }

    pub(super) async fn join(&self, disk: u64, name: &str) -> Session {
        let Done::Joined(_, session) = self.commit(join(disk, name)).await else {
            panic!("no session")
        };
        session
    }

    /// Has nodes join, with disks numbered from 1.
    pub(super) async fn join_all<const N: usize>(&self, names: [&str; N]) -> [Session; N] {
        let mut sessions = Vec::new();
        for (disk, name) in (1..).zip(names) {
            sessions.push(self.join(disk, name).await);
        }
        sessions.try_into().unwrap()
    }

    pub(super) fn heartbeat(&self, session: Session, report: NodeReport) {
        self.nodes.lock().handle_heartbeat(session, report, true, Vec::new()).unwrap();
    }

    /// Creates the bucket `b` with one file of five bytes on these nodes, and returns the file's group.
    pub(super) async fn put(&self, holders: &[Session]) -> GroupName {
        self.commit(Command::CreateBucket(
            "b".parse().unwrap(),
            RulesChange::default(),
            BucketCreation::default(),
        ))
        .await;
        let write = WriteId { session: holders[0], sequence: 0 };
        let file = File {
            path: "b/key".parse().unwrap(),
            version: write,
            size: 5,
            modified_unix_ms: 0,
            metadata: FileMetadata::default(),
        };
        let chunk = Chunk {
            id: ChunkId { write, offset: 0 },
            length: 5,
            digest: Digest(1),
            holders: holders.iter().map(|holder| holder.node).collect(),
            damaged: false,
            guests: Vec::new(),
        };
        let group = file.group();
        let put = Change::Put {
            file,
            chunks: vec![chunk],
            target: target(holders),
            condition: Condition::Anything,
            receipts: Vec::new(),
        };
        self.commit(Command::Write(write, put)).await;
        group
    }

    pub(super) async fn group(&self, name: &GroupName) -> Group {
        let name = name.clone();
        self.catalog.read(move |view| view.group(&name)).await.unwrap().unwrap()
    }
}

/// Stands for one process that answers at every address, or by default for none.
#[derive(Default)]
pub(super) struct FakeNodeClient {
    identity: Option<NodeIdentity>,
    recalled: Mutex<Vec<NodeId>>,
}

impl FakeNodeClient {
    pub(super) fn answering(disk: u64, token: u64) -> Self {
        Self { identity: Some(NodeIdentity { disk: DiskId(disk), token }), ..Self::default() }
    }

    pub(super) fn recalled(&self) -> Vec<NodeId> {
        self.recalled.lock().clone()
    }
}

#[tonic::async_trait]
impl NodeClient for FakeNodeClient {
    async fn recall(&self, _: ClusterId, node: &Node, _: u32) -> Result<(), NoAnswer> {
        self.identify(&node.address).await?;
        self.recalled.lock().push(node.id());
        Ok(())
    }

    async fn identify(&self, _: &str) -> Result<NodeIdentity, NoAnswer> {
        self.identity.ok_or_else(|| NoAnswer("no answer".into()))
    }
}
