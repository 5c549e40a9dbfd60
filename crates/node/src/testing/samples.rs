//! Values for tests to start from.

use std::{ops::Deref, sync::Arc};

use bytes::Bytes;
use isobar_store::Store;
use isobar_types::{ChunkId, File, FileMetadata, NodeId, Session, WriteId};
use tempfile::TempDir;

use crate::{
    cluster::PeerInfo,
    storage::{Disk, HashedChunk},
};

/// The session of the node under test.
pub(crate) const ME: Session = Session { node: NodeId(1), number: 1 };

pub(crate) fn file(path: &str, version: u64, size: u64) -> File {
    let version = WriteId { session: ME, sequence: version };
    File {
        path: path.parse().unwrap(),
        version,
        size,
        modified_unix_ms: 0,
        metadata: FileMetadata::default(),
    }
}

/// The first chunk of the file with this version.
pub(crate) async fn hashed(version: u64, data: impl Into<Bytes>) -> HashedChunk {
    let id = ChunkId { write: WriteId { session: ME, sequence: version }, offset: 0 };
    HashedChunk::new(id, data.into()).await
}

pub(crate) fn peer(node: u32, site: &str) -> PeerInfo {
    PeerInfo {
        session: Session { node: NodeId(node), number: 1 },
        name: format!("n{node}").parse().unwrap(),
        site: site.parse().unwrap(),
        address: format!("n{node}.invalid:7100").parse().unwrap(),
        draining: false,
        sick: false,
    }
}

/// A disk whose folder is removed when this is dropped.
pub(crate) struct TempDisk {
    disk: Arc<Disk>,
    _folder: TempDir,
}

impl TempDisk {
    pub(crate) fn new() -> Self {
        Self::with_capacity(None)
    }

    pub(crate) fn with_capacity(bytes: Option<u64>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (store, _) = Store::open(folder.path(), bytes).unwrap();
        Self { disk: Arc::new(Disk::new(store)), _folder: folder }
    }
}

impl Deref for TempDisk {
    type Target = Arc<Disk>;

    fn deref(&self) -> &Arc<Disk> {
        &self.disk
    }
}
