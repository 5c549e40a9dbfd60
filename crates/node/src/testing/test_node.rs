//! The shared state of a node that has joined, and holds a lease.

use std::{
    ops::Deref,
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_types::{Chunk, ChunkId, ClusterId, Digest, NodeId, Policy, Position};
use serde_json::json;

use super::{
    fake_catalog::FakeCatalog,
    fake_peers::FakePeers,
    samples::{ME, TempDisk, file, hashed, peer},
};
use crate::{
    cluster::{Cluster, SessionInfo},
    node::{Node, Transports},
    record::Record,
    settings::Settings,
};

/// This is so long that no lease ends in a test, however busy the machine.
const LEASE: Duration = Duration::from_hours(1);

/// Node 1, at site `a`. None of its tasks run: a test builds the part that it wants with `wiring`.
pub(crate) struct TestNode {
    node: Node,
    pub(crate) fake_catalog: Arc<FakeCatalog>,
    pub(crate) fake_peers: Arc<FakePeers>,
    _disk: TempDisk,
}

impl TestNode {
    /// The peers at these sites are numbered from 2.
    pub(crate) fn with_peers(sites: &[&str]) -> Self {
        let settings = json!({"name": "n1", "site": "a", "data_dir": "", "coordinators": []});
        let settings: Settings = serde_json::from_value(settings).unwrap();
        let (cluster, mut policy) = (Cluster::new(&settings), Policy::default());
        policy.timing.lease = LEASE;
        cluster.config.set_policy(policy);
        cluster.session.open(SessionInfo {
            cluster: ClusterId(1),
            session: ME,
            position: Position::default(),
        });
        cluster.lease.renew(1, Instant::now() + LEASE);
        cluster
            .peers
            .update((2..).zip(sites).map(|(node, site)| peer(node, site)).collect(), policy.prices);
        let heartbeat = cluster.heartbeat.clone();
        tokio::spawn(async move {
            loop {
                heartbeat.until_due(LEASE).await;
                heartbeat.handle_answer(Instant::now());
            }
        });

        let (disk, fake_catalog, fake_peers) =
            (TempDisk::new(), Arc::new(FakeCatalog::new()), Arc::<FakePeers>::default());
        let transports = Transports {
            catalog: fake_catalog.clone(),
            chunks: fake_peers.clone(),
            rounds: fake_peers.clone(),
        };
        let node = Node::new(Arc::new(settings), disk.clone(), cluster, transports);
        Self { node, fake_catalog, fake_peers, _disk: disk }
    }

    /// Lists a file in the catalog, and puts its chunks on those of `holders` that are peers.
    pub(crate) fn add_file(
        &self,
        path: &str,
        version: u64,
        pieces: &[&'static str],
        holders: &[u32],
    ) -> Record {
        let (mut file, mut chunks) = (file(path, version, 0), Vec::new());
        for &piece in pieces {
            let id = ChunkId { write: file.version, offset: file.size };
            holders.iter().for_each(|&holder| self.fake_peers.put(holder, id, piece.into()));
            file.size += piece.len() as u64;
            chunks.push(Chunk {
                id,
                length: piece.len() as u32,
                digest: Digest::of(piece.as_bytes()),
                holders: holders.iter().copied().map(NodeId).collect(),
                damaged: false,
                guests: Vec::new(),
            });
        }
        self.fake_catalog.state().files.insert(file.path.clone(), (file.clone(), chunks.clone()));
        let mut record = Record::new(file, Vec::new(), chunks);
        record.guest_cost = self.guests.cost(&record.chunks, usize::MAX);
        record
    }

    /// Reads `b/k`, whose one chunk `bytes` is on peer 2, until it is worth keeping here.
    pub(crate) async fn admit_guest(&self) -> Record {
        self.storage.room.report(LEASE).await;
        (0..10)
            .for_each(|_| self.cluster.peers.handle_sample(NodeId(2), Duration::from_millis(80)));
        let record = self.add_file("b/k", 1, &["bytes"], &[2]);
        (0..10).for_each(|_| self.demand.record_read(&record, &(0..5)));
        assert!(!self.guests.admitted_chunks().is_empty());
        record
    }

    /// Puts the first chunk of the file with this version on the disk.
    pub(crate) async fn store(&self, version: u64, data: &'static str) -> ChunkId {
        let chunk = hashed(version, data).await;
        self.storage.chunks.store(chunk.clone()).await.unwrap();
        chunk.id()
    }

    pub(crate) async fn has(&self, id: ChunkId) -> bool {
        self.storage.disk.with_store(move |store| store.stored_bytes(id).unwrap() > 0).await
    }
}

impl Deref for TestNode {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}
