//! Guests: files of groups that live elsewhere, kept here because they passed through for readers here.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::Instant,
};

use bytes::Bytes;
use isobar_placement::{Flow, GuestAccess, GuestPolicy};
use isobar_types::{Chunk, ChunkId, Digest, File, FilePath};
use parking_lot::Mutex;

use crate::{
    cluster::{ClusterConfig, PeerTable, SessionTracker},
    record::{GuestCost, Record},
    storage::{MaintenanceQueue, RoomManager},
};

/// Fetched chunks that may wait to be stored. Any more are left for the next read to bring.
const MAX_WAITING_BYTES: usize = 64 << 20;

/// Decides which files to keep as guests, and holds their chunks until maintenance stores them.
pub(crate) struct GuestManager {
    config: Arc<ClusterConfig>,
    peers: Arc<PeerTable>,
    queue: Arc<MaintenanceQueue>,
    room: Arc<RoomManager>,
    session: Arc<SessionTracker>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    policy: GuestPolicy,
    /// The chunks of each file that is to be kept.
    admitted: HashMap<FilePath, Vec<ChunkId>>,
    waiting: BTreeMap<ChunkId, GuestChunk>,
    waiting_bytes: usize,
    /// What the catalog last listed here, and what has been added since.
    stored_bytes: u64,
}

/// A chunk that a reader has fetched, and that waits to be verified and stored.
pub(crate) struct GuestChunk {
    pub(crate) path: FilePath,
    pub(crate) digest: Digest,
    pub(crate) data: Bytes,
}

/// What a read says about the demand for its group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ReadKind {
    /// No guest could serve it.
    Ordinary,
    /// A guest could serve the next read of the file, but not this one.
    First,
    Guest,
}

impl GuestManager {
    pub(crate) fn new(
        config: Arc<ClusterConfig>,
        peers: Arc<PeerTable>,
        queue: Arc<MaintenanceQueue>,
        room: Arc<RoomManager>,
        session: Arc<SessionTracker>,
    ) -> Self {
        Self { config, peers, queue, room, session, state: Mutex::default() }
    }

    /// `None` if any of the chunks has another holder at this site, or may have no more holders.
    pub(crate) fn cost(&self, chunks: &[Chunk], guest_limit: usize) -> Option<GuestCost> {
        let (me, prices) = (self.session.current().ok()?.node(), self.config.policy().prices);
        let mut cost = GuestCost { missing_bytes: 0, refetch_dollars: 0.0 };
        for chunk in chunks {
            if !chunk.guests.contains(&me) {
                let has_place = !chunk.holders.contains(&me) && chunk.holders.len() < guest_limit;
                cost.missing_bytes += has_place.then_some(u64::from(chunk.length))?;
            }
            let access = Flow { accesses: 1.0, bytes: chunk.length.into(), requests: 1.0 };
            let others = chunk.holders.iter().filter(|holder| **holder != me);
            let links = self.peers.links_to_other_sites(others)?;
            cost.refetch_dollars += links
                .iter()
                .map(|link| link.access_cost_per_second(access, &prices))
                .reduce(f64::min)?;
        }
        (!chunks.is_empty()).then_some(cost)
    }

    /// Admits the file if this read of `bytes` makes it worth keeping.
    pub(crate) fn handle_read(&self, record: &Record, bytes: u64, now: Instant) -> ReadKind {
        // A read of a part says little about the rest, so those are left to the planner.
        let cost = record.guest_cost.filter(|cost| {
            cost.missing_bytes == 0 || bytes == record.file.size && self.has_room_for(cost)
        });
        let Some(cost) = cost else { return ReadKind::Ordinary };
        let (policy, is_missing) = (self.config.policy(), cost.missing_bytes > 0);
        let mut state = self.state.lock();
        let admission = state.policy.handle_read(access(record, cost), &policy, now);
        if admission.keep && (is_missing || !state.admitted.contains_key(&record.file.path)) {
            state.admit(record);
        }
        if admission.is_first_read && is_missing { ReadKind::First } else { ReadKind::Guest }
    }

    /// Keeps a version that this node has just written, if it is worth that.
    pub(crate) fn handle_write(&self, record: &Record, chunks: &[Bytes]) {
        let Some(cost) = record.guest_cost.filter(|cost| self.has_room_for(cost)) else { return };
        let policy = self.config.policy();
        let mut state = self.state.lock();
        if state.policy.handle_write(access(record, cost), &policy, Instant::now()) {
            state.admit(record);
            for (index, data) in chunks.iter().enumerate() {
                state.offer(record, index, data);
            }
            self.queue.wake();
        }
    }

    pub(crate) fn has_readers(&self, path: &FilePath) -> bool {
        let policy = self.config.policy();
        self.state.lock().policy.has_readers(path, &policy, Instant::now())
    }

    /// Takes bytes that came from another site, if they are a whole chunk of an admitted file.
    pub(crate) fn offer(&self, record: &Record, index: usize, data: &Bytes) {
        if record.guest_cost.is_some() && self.state.lock().offer(record, index, data) {
            self.queue.wake();
        }
    }

    /// Up to `limit` chunks that are still wanted.
    pub(crate) fn take_waiting(&self, limit: usize) -> Vec<(ChunkId, GuestChunk)> {
        let mut taken = self.state.lock().take_waiting(limit);
        // The record by which a guest was admitted may be older than the rules.
        taken.retain(|(_, chunk)| self.config.allows_guests(chunk.path.bucket().as_str()));
        taken
    }

    /// The chunks of files that are no longer worth keeping.
    pub(crate) fn take_expired(&self, now: Instant) -> Vec<ChunkId> {
        let cluster_policy = self.config.policy();
        let State { policy, admitted, .. } = &mut *self.state.lock();
        let expired = std::iter::from_fn(|| policy.poll_expired(&cluster_policy, now));
        expired.filter_map(|path| admitted.remove(&path)).flatten().collect()
    }

    pub(crate) fn admitted_chunks(&self) -> HashSet<ChunkId> {
        self.state.lock().admitted.values().flatten().copied().collect()
    }

    pub(crate) fn forget_admitted(&self) {
        self.state.lock().admitted.clear();
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.state.lock().stored_bytes
    }

    pub(crate) fn set_stored_bytes(&self, bytes: u64) {
        self.state.lock().stored_bytes = bytes;
    }

    pub(crate) fn add_stored_bytes(&self, bytes: u64) {
        self.state.lock().stored_bytes += bytes;
    }

    /// Guests take at most half of the room that growth does not need.
    fn has_room_for(&self, cost: &GuestCost) -> bool {
        !self.room.is_short()
            && self.stored_bytes() + 2 * cost.missing_bytes <= self.room.spare_bytes()
    }
}

impl State {
    fn admit(&mut self, record: &Record) {
        let chunks = record.chunks.iter().map(|chunk| chunk.id).collect();
        self.admitted.insert(record.file.path.clone(), chunks);
    }

    /// Returns whether the chunk was taken.
    fn offer(&mut self, record: &Record, index: usize, data: &Bytes) -> bool {
        let (path, chunk) = (&record.file.path, &record.chunks[index]);
        let is_taken = data.len() == chunk.length as usize
            && self.admitted.get(path).is_some_and(|ids| ids.get(index) == Some(&chunk.id))
            && !self.waiting.contains_key(&chunk.id)
            && self.waiting_bytes + data.len() <= MAX_WAITING_BYTES;
        if is_taken {
            self.waiting_bytes += data.len();
            let waiting =
                GuestChunk { path: path.clone(), digest: chunk.digest, data: data.clone() };
            self.waiting.insert(chunk.id, waiting);
        }
        is_taken
    }

    fn take_waiting(&mut self, limit: usize) -> Vec<(ChunkId, GuestChunk)> {
        let mut taken = Vec::from_iter(std::iter::from_fn(|| self.waiting.pop_first()).take(limit));
        self.waiting_bytes -= taken.iter().map(|(_, chunk)| chunk.data.len()).sum::<usize>();
        taken.retain(|(_, chunk)| self.admitted.contains_key(&chunk.path));
        taken
    }
}

fn access(record: &Record, cost: GuestCost) -> GuestAccess<'_> {
    let File { ref path, version, size, .. } = record.file;
    GuestAccess { path, version, bytes: size, refetch_dollars: cost.refetch_dollars }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::TestNode;

    #[tokio::test]
    async fn only_whole_reads_of_a_file_at_another_site_can_make_it_a_guest() {
        let node = TestNode::with_peers(&["a", "b"]);
        node.storage.room.report(node.cluster.config.policy().tuning.growth_horizon).await;
        let near = node.add_file("b/near", 1, &["bytes"], &[2]);
        let far = node.add_file("b/far", 2, &["bytes"], &[3]);
        let read = |record, bytes| node.guests.handle_read(record, bytes, Instant::now());
        assert_eq!([read(&near, 5), read(&far, 4)], [ReadKind::Ordinary; 2]);
        assert_eq!([read(&far, 5), read(&far, 5)], [ReadKind::First, ReadKind::Guest]);
    }

    #[tokio::test]
    async fn a_rule_that_arrives_while_a_chunk_waits_keeps_it_off_the_disk() {
        let node = TestNode::with_peers(&["b"]);
        let record = node.admit_guest().await;
        node.guests.offer(&record, 0, &"byt".into());
        assert!(node.guests.take_waiting(9).is_empty(), "part of a chunk is of no use");
        for (forbidden, taken) in [(Vec::new(), 1), (vec!["b".into()], 0)] {
            node.guests.offer(&record, 0, &"bytes".into());
            node.cluster.config.set_bucket_rules(Vec::new(), forbidden);
            assert_eq!(node.guests.take_waiting(9).len(), taken);
        }
    }
}
