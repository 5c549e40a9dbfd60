//! Guests: files of groups that live elsewhere, kept here because they passed through for readers here.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Range,
    time::Instant,
};

use bytes::Bytes;
use isobar_placement::{Flow, Guests, Request, Visit};
use isobar_types::{Chunk, ChunkId, Digest, File, FilePath, NodeId, Policy};

use crate::{Node, records::Record};

/// Pulled chunks that may wait for the keeper. Any more are left for the next read to bring.
const MAX_WAITING_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(crate) struct Lodging {
    pub(crate) guests: Guests,
    /// The chunks of each file that is to be kept.
    welcome: HashMap<FilePath, Vec<ChunkId>>,
    waiting: BTreeMap<ChunkId, Pulled>,
    waiting_bytes: usize,
    /// What the catalog last listed here, and what has been added since.
    pub(crate) bytes: u64,
}

pub(crate) struct Pulled {
    pub(crate) path: FilePath,
    pub(crate) digest: Digest,
    pub(crate) data: Bytes,
}

/// A file that is a guest here, or could become one.
#[derive(Clone, Copy)]
pub(crate) struct Visitor {
    missing_bytes: u64,
    refetch_dollars: f64,
}

impl Visitor {
    fn visit(self, record: &Record) -> Visit<'_> {
        let File { ref path, version, size, .. } = record.file;
        Visit { path, version, bytes: size, refetch_dollars: self.refetch_dollars }
    }
}

impl Lodging {
    fn invite(&mut self, record: &Record) {
        let chunks = record.chunks.iter().map(|chunk| chunk.id).collect();
        self.welcome.insert(record.file.path.clone(), chunks);
    }

    /// Returns whether the keeper has something new to store.
    pub(crate) fn offer(&mut self, record: &Record, index: usize, data: &Bytes) -> bool {
        let (path, chunk) = (&record.file.path, &record.chunks[index]);
        let is_taken = data.len() == chunk.length as usize
            && self.welcome.get(path).is_some_and(|ids| ids.get(index) == Some(&chunk.id))
            && !self.waiting.contains_key(&chunk.id)
            && self.waiting_bytes + data.len() <= MAX_WAITING_BYTES;
        if is_taken {
            self.waiting_bytes += data.len();
            let pulled = Pulled { path: path.clone(), digest: chunk.digest, data: data.clone() };
            self.waiting.insert(chunk.id, pulled);
        }
        is_taken
    }

    /// Up to `limit` chunks that are still wanted.
    pub(crate) fn take_waiting(&mut self, limit: usize) -> Vec<(ChunkId, Pulled)> {
        let mut taken = Vec::from_iter(std::iter::from_fn(|| self.waiting.pop_first()).take(limit));
        self.waiting_bytes -= taken.iter().map(|(_, pulled)| pulled.data.len()).sum::<usize>();
        taken.retain(|(_, pulled)| self.welcome.contains_key(&pulled.path));
        taken
    }

    pub(crate) fn take_expired(&mut self, policy: &Policy, now: Instant) -> Vec<ChunkId> {
        let expired = std::iter::from_fn(|| self.guests.poll_expired(policy, now));
        expired.filter_map(|path| self.welcome.remove(&path)).flatten().collect()
    }

    pub(crate) fn welcome_chunks(&self) -> impl Iterator<Item = ChunkId> {
        self.welcome.values().flatten().copied()
    }

    pub(crate) fn unwelcome_all(&mut self) {
        self.welcome.clear();
    }
}

impl Node {
    /// `None` if any of the chunks has another holder at this site, or may have no more holders.
    pub(crate) fn visitor(
        &self,
        me: NodeId,
        chunks: &[Chunk],
        most_holders: usize,
    ) -> Option<Visitor> {
        let prices = self.policy().prices;
        let mut visitor = Visitor { missing_bytes: 0, refetch_dollars: 0.0 };
        for chunk in chunks {
            if !chunk.guests.contains(&me) {
                let has_place = !chunk.holders.contains(&me) && chunk.holders.len() < most_holders;
                visitor.missing_bytes += has_place.then_some(u64::from(chunk.length))?;
            }
            let access = Flow { accesses: 1.0, bytes: chunk.length.into(), requests: 1.0 };
            let links = self
                .peers
                .links_to_other_sites(chunk.holders.iter().filter(|holder| **holder != me))?;
            visitor.refetch_dollars +=
                links.iter().map(|link| link.carrying(access, &prices)).reduce(f64::min)?;
        }
        (!chunks.is_empty()).then_some(visitor)
    }

    /// Counts a read, either as demand for its group or as a guest's visit.
    pub(crate) fn count_read(&self, record: &Record, range: &Range<u64>) {
        let (bytes, now) = (range.end - range.start, Instant::now());
        let (group, request) =
            (record.group.clone(), Request { chunks: record.chunks_in(range).len(), bytes });
        // A read of a part says little about the rest, so those are left to the planner.
        let visitor = record.visitor.filter(|visitor| {
            visitor.missing_bytes == 0 || bytes == record.file.size && self.has_room_for(visitor)
        });
        let Some(visitor @ Visitor { missing_bytes, .. }) = visitor else {
            return self.meter.lock().record_read(group, request, now);
        };
        let (path, policy) = (&record.file.path, self.policy());
        let is_first_read = {
            let mut lodging = self.lodging.lock();
            let welcome = lodging.guests.handle_read(visitor.visit(record), &policy, now);
            if welcome.keep && (missing_bytes > 0 || !lodging.welcome.contains_key(path)) {
                lodging.invite(record);
            }
            welcome.is_first_read
        };
        match is_first_read && missing_bytes > 0 {
            true => self.meter.lock().record_first_read(group, request, now),
            false => self.meter.lock().record_guest_read(group, request, now),
        }
    }

    /// Keeps a version that this node has just written, if it is worth that.
    pub(crate) fn lodge_write(&self, record: &Record, chunks: &[Bytes]) {
        let Some(visitor) = record.visitor.filter(|visitor| self.has_room_for(visitor)) else {
            return;
        };
        let policy = self.policy();
        let mut lodging = self.lodging.lock();
        if lodging.guests.handle_write(visitor.visit(record), &policy, Instant::now()) {
            lodging.invite(record);
            for (index, data) in chunks.iter().enumerate() {
                lodging.offer(record, index, data);
            }
            self.chores.wake();
        }
    }

    /// Guests take at most half of the room that growth does not need.
    fn has_room_for(&self, visitor: &Visitor) -> bool {
        let guest_bytes = self.lodging.lock().bytes;
        let room = self.room.lock();
        !room.is_pressed() && guest_bytes + 2 * visitor.missing_bytes <= room.spare_bytes()
    }
}
