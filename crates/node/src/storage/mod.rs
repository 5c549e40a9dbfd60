//! This node's own disk: its chunks, its health and its room.

mod checkpoint;
mod chunks;
mod disk;
mod hashed;
mod health;
mod queue;
mod receiver;
mod reconcile_state;
mod room;

use std::sync::Arc;

pub(crate) use self::{
    checkpoint::Checkpointer,
    chunks::{ChunkError, LocalChunks, Purpose},
    disk::Disk,
    hashed::{DigestMismatch, HashedChunk},
    queue::{MaintenanceQueue, ReclaimCandidate},
    receiver::ChunkReceiver,
    reconcile_state::{ReconcileState, SetAside},
    room::RoomManager,
};
use crate::cluster::Cluster;

/// The handles to this module's parts, from which `wiring` gives each other part those it needs.
#[derive(Clone)]
pub(crate) struct Storage {
    pub(crate) checkpointer: Arc<Checkpointer>,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) receiver: Arc<ChunkReceiver>,
    pub(crate) reconcile: Arc<ReconcileState>,
    pub(crate) room: Arc<RoomManager>,
}

impl Storage {
    pub(crate) fn new(disk: Arc<Disk>, cluster: Cluster, max_rate: Option<f64>) -> Self {
        let Cluster { config, heartbeat, session, .. } = cluster;
        let (queue, reconcile): (Arc<MaintenanceQueue>, _) = Default::default();
        let checkpointer = Arc::new(Checkpointer::new(disk.clone(), session.clone()));
        let chunks = Arc::new(LocalChunks::start(disk.clone(), queue.clone(), max_rate));
        let room = Arc::new(RoomManager::new(disk.clone(), heartbeat));
        let receiver =
            Arc::new(ChunkReceiver { chunks: chunks.clone(), config, room: room.clone(), session });
        Self { checkpointer, chunks, disk, queue, receiver, reconcile, room }
    }
}
