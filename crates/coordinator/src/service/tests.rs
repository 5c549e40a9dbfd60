//! The handlers and the leader's parts together, called without a socket.

use isobar_catalog::Refusal;
use isobar_proto::v1::{self, commit_request::Change};
use isobar_types::{Chunk, ChunkId, Digest, File, FilePath, Session, Split, WriteId};
use tempfile::TempDir;

use super::{buckets, error::RequestError, explain, heartbeat, join, reads, status, writes};
use crate::leader::{Leadership, testing::leadership};

/// Holds a cluster with the bucket `b`, and two nodes that have reconciled and reported.
struct Cluster {
    leadership: Leadership,
    callers: Vec<v1::Caller>,
    _folder: TempDir,
}

fn path() -> FilePath {
    "b/key".parse().unwrap()
}

fn session(caller: v1::Caller) -> Session {
    caller.session.unwrap().into()
}

impl Cluster {
    async fn start() -> Self {
        let (_folder, leadership) = leadership().await;
        let mut cluster = Self { leadership, callers: Vec::new(), _folder };
        for (disk, name) in [(1, "east"), (2, "west")] {
            let request = v1::JoinRequest {
                disk,
                name: name.into(),
                site: name.into(),
                address: "127.0.0.1:1".into(),
                ..Default::default()
            };
            let caller = join::join(&cluster.leadership, request).await.unwrap().caller.unwrap();
            cluster.commit(caller, 0, Change::Reconciled(Default::default())).await.unwrap();
            cluster.heartbeat(caller).await;
            cluster.callers.push(caller);
        }
        let bucket = v1::BucketRequest { name: "b".into(), ..Default::default() };
        buckets::create(&cluster.leadership, bucket).await.unwrap();
        cluster
    }

    async fn heartbeat(&self, caller: v1::Caller) -> v1::HeartbeatResponse {
        let request = v1::HeartbeatRequest {
            caller: Some(caller),
            free_bytes: 1 << 40,
            service_rate: 1000.0,
            ..Default::default()
        };
        heartbeat::heartbeat(&self.leadership, request).await.unwrap()
    }

    async fn commit(
        &self,
        caller: v1::Caller,
        sequence: u64,
        change: Change,
    ) -> Result<v1::CatalogPosition, RequestError> {
        let (caller, change) = (Some(caller), Some(change));
        let request = v1::CommitRequest { caller, sequence, change, condition: None };
        writes::commit(&self.leadership, request).await
    }

    /// Has the first node write five bytes to both nodes.
    async fn put(&self) {
        let sessions = Vec::from_iter(self.callers.iter().copied().map(session));
        let write = WriteId { session: sessions[0], sequence: 1 };
        let metadata = Default::default();
        let file = File { path: path(), version: write, size: 5, modified_unix_ms: 0, metadata };
        let chunk = Chunk {
            id: ChunkId { write, offset: 0 },
            length: 5,
            digest: Digest(1),
            holders: sessions.iter().map(|holder| holder.node).collect(),
            damaged: false,
            guests: Vec::new(),
        };
        let put = v1::commit_request::Put {
            file: Some((&file).into()),
            chunks: vec![(&chunk).into()],
            target: chunk.holders.iter().map(|&node| (&Split::weighted(node, [])).into()).collect(),
            receipts: sessions.into_iter().map(Into::into).collect(),
        };
        self.commit(self.callers[0], write.sequence, Change::Put(put)).await.unwrap();
    }

    async fn lookup(&self, caller: v1::Caller) -> Result<v1::LookupResponse, RequestError> {
        let request = v1::LookupRequest {
            caller: Some(caller),
            path: path().as_str().into(),
            lease_epoch: self.heartbeat(caller).await.lease_epoch,
            has_lease: true,
        };
        reads::lookup(&self.leadership, request).await
    }
}

#[tokio::test]
async fn a_committed_file_is_leased_to_readers_and_shown_to_operators() {
    let cluster = Cluster::start().await;
    let prepare = v1::PrepareWriteRequest { caller: Some(cluster.callers[0]), group: "b/".into() };
    assert_eq!(writes::prepare(&cluster.leadership, prepare).await.unwrap().min_copies, 2);
    cluster.put().await;

    let found = cluster.lookup(cluster.callers[1]).await.unwrap();
    assert_eq!((found.leased, found.chunks.len()), (true, 1));
    let location = explain::locate(&cluster.leadership, (&path()).into()).await.unwrap();
    assert_eq!(location.bytes, [("east".into(), 5), ("west".into(), 5)].into());
    let explanation = explain::explain(&cluster.leadership, (&path()).into()).await.unwrap();
    assert_eq!(explanation.present.unwrap().copies.len(), 2);
    let status = status::status(&cluster.leadership, &"c".parse().unwrap()).await.unwrap();
    assert_eq!((status.files, status.nodes.len(), status.coordinators.len()), (1, 2, 1));
}

#[tokio::test]
async fn the_holders_of_a_deleted_file_hear_of_it_in_their_next_heartbeat() {
    let cluster = Cluster::start().await;
    let [writer, reader] = cluster.callers[..].try_into().unwrap();
    cluster.put().await;
    cluster.lookup(reader).await.unwrap();
    cluster.commit(writer, 2, Change::Delete(path().as_str().into())).await.unwrap();

    assert_eq!(cluster.heartbeat(reader).await.released.len(), 1);
    assert!(matches!(cluster.lookup(reader).await, Err(RequestError::Refused(Refusal::NoFile(_)))));
}

#[tokio::test]
async fn a_caller_from_another_cluster_or_from_a_later_catalog_changes_nothing() {
    let cluster = Cluster::start().await;
    cluster.put().await;
    let caller = cluster.callers[0];
    let delete = |caller| cluster.commit(caller, 2, Change::Delete(path().as_str().into()));

    let foreign = v1::Caller { cluster: caller.cluster ^ 1, ..caller };
    assert!(matches!(delete(foreign).await, Err(RequestError::ForeignCluster)));
    let position = caller.position.map(|seen| v1::CatalogPosition { index: u64::MAX, ..seen });
    let ahead = delete(v1::Caller { position, ..caller }).await;
    assert!(matches!(ahead, Err(RequestError::Refused(Refusal::WriteClosed))));
    cluster.lookup(caller).await.unwrap();
}
