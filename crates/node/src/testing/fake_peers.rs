//! Peers that keep their chunks in memory, and fail when told to.

use std::{collections::HashMap, ops::Range, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use isobar_placement::Announcement;
use isobar_types::{BucketName, Chunk, ChunkId, NodeId, Session};
use parking_lot::Mutex;

use crate::{
    error::{CallError, ErrorKind},
    holders::ChunkTransport,
    rounds::RoundsTransport,
    storage::{HashedChunk, Purpose},
};

/// How a fake peer answers every call.
#[derive(Clone, Copy)]
pub(crate) enum Behaviour {
    Sound,
    Fails(ErrorKind),
    Hangs,
}

#[derive(Default)]
pub(crate) struct FakePeers {
    behaviours: Mutex<HashMap<NodeId, Behaviour>>,
    chunks: Mutex<HashMap<(NodeId, ChunkId), Bytes>>,
}

impl FakePeers {
    pub(crate) fn set_behaviour(&self, node: u32, behaviour: Behaviour) {
        self.behaviours.lock().insert(NodeId(node), behaviour);
    }

    pub(crate) fn put(&self, node: u32, id: ChunkId, data: Bytes) {
        self.chunks.lock().insert((NodeId(node), id), data);
    }

    /// Returns the peer's session, if it answers.
    async fn reach(&self, node: NodeId) -> Result<Session, CallError> {
        let behaviour = self.behaviours.lock().get(&node).copied();
        match behaviour.unwrap_or(Behaviour::Sound) {
            Behaviour::Sound => Ok(Session { node, number: 1 }),
            Behaviour::Fails(kind) => Err(CallError::new(kind, format!("{kind:?}"))),
            Behaviour::Hangs => std::future::pending().await,
        }
    }

    fn get(&self, node: NodeId, chunk: &Chunk) -> Result<Bytes, CallError> {
        let data = self.chunks.lock().get(&(node, chunk.id)).cloned();
        data.ok_or_else(|| CallError::new(ErrorKind::NotFound, "no such chunk"))
    }
}

#[async_trait]
impl ChunkTransport for FakePeers {
    async fn read(
        &self,
        node: NodeId,
        chunk: &Chunk,
        part: Range<u32>,
        _: Purpose,
    ) -> Result<Bytes, CallError> {
        self.reach(node).await?;
        Ok(self.get(node, chunk)?.slice(part.start as usize..part.end as usize))
    }

    async fn read_bundle(&self, node: NodeId, chunks: &[&Chunk]) -> Result<Vec<Bytes>, CallError> {
        self.reach(node).await?;
        Ok(chunks.iter().map(|chunk| self.get(node, chunk).unwrap_or_default()).collect())
    }

    async fn store(
        &self,
        node: NodeId,
        _: &BucketName,
        chunk: &HashedChunk,
    ) -> Result<Session, CallError> {
        self.reach(node).await.inspect(|_| self.put(node.0, chunk.id(), chunk.data().clone()))
    }

    async fn confirm(&self, node: NodeId, chunk: &Chunk) -> Result<Session, CallError> {
        self.reach(node).await.and_then(|session| self.get(node, chunk).map(|_| session))
    }
}

#[async_trait]
impl RoundsTransport for FakePeers {
    async fn ping(&self, node: NodeId, _: Option<Duration>) -> Result<(), CallError> {
        self.reach(node).await.map(drop)
    }

    async fn announce(&self, node: NodeId, _: &Announcement) -> Result<(), CallError> {
        self.reach(node).await.map(drop)
    }
}
