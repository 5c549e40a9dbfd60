//! Who may answer reads from a cached file record, and so must be told before the file changes.
//!
//! A node has one lease, renewed by its heartbeats, which covers every record granted under the
//! lease's epoch. A new epoch tells the node to forget them all.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use isobar_types::NodeId;

/// Tracks each node's lease, and the holders and writers of each slot of paths.
pub(super) struct LeaseTable {
    duration: Duration,
    nodes: HashMap<NodeId, Lease>,
    slots: HashMap<u32, Slot>,
}

/// A lease covers every record that one node was granted under its epoch.
struct Lease {
    epoch: u64,
    ends: Instant,
}

/// A slot stands for all the paths with one hash, which are granted and recalled together.
#[derive(Default)]
struct Slot {
    holders: Vec<NodeId>,
    writers: usize,
}

impl LeaseTable {
    pub(super) fn new(duration: Duration) -> Self {
        Self { duration, nodes: HashMap::new(), slots: HashMap::new() }
    }

    /// Extends a node's lease, and returns its epoch.
    pub(super) fn renew(&mut self, node: NodeId, now: Instant) -> u64 {
        let lease =
            self.nodes.entry(node).or_insert_with(|| Lease { epoch: new_epoch(), ends: now });
        lease.ends = lease.ends.max(now + self.duration);
        lease.epoch
    }

    /// Lists the node as a holder of the slot, unless a write is under way or its epoch has ended.
    pub(super) fn grant(&mut self, node: NodeId, epoch: u64, slot: u32) -> bool {
        let slot = self.slots.entry(slot).or_default();
        let granted =
            slot.writers == 0 && self.nodes.get(&node).is_some_and(|lease| lease.epoch == epoch);
        if granted && !slot.holders.contains(&node) {
            slot.holders.push(node);
        }
        granted
    }

    /// Stops grants on the slot, and returns the nodes to recall it from.
    pub(super) fn begin_write(&mut self, slot: u32) -> Vec<NodeId> {
        let slot = self.slots.entry(slot).or_default();
        slot.writers += 1;
        slot.holders.clone()
    }

    /// The holders stay listed until here, so that a second writer waits for them too.
    pub(super) fn end_write(&mut self, number: u32) {
        let Some(slot) = self.slots.get_mut(&number) else { return };
        slot.holders.clear();
        slot.writers -= 1;
        if slot.writers == 0 {
            self.slots.remove(&number);
        }
    }

    pub(super) fn is_running(&self, node: NodeId, now: Instant) -> bool {
        self.nodes.get(&node).is_some_and(|lease| now < lease.ends)
    }

    /// Ends the epoch of a node that cannot be told of a change, and returns when it will know anyway.
    pub(super) fn cancel(&mut self, node: NodeId) -> Option<Instant> {
        let lease = self.nodes.get_mut(&node)?;
        lease.epoch = new_epoch();
        Some(lease.ends)
    }
}

/// An epoch is random, so that no other leader's is taken for this one's. Zero is a node's "none".
fn new_epoch() -> u64 {
    fastrand::u64(1..)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODE: NodeId = NodeId(1);

    #[test]
    fn overlapping_writers_each_wait_for_the_holder_and_block_grants_until_the_last_ends() {
        let mut leases = LeaseTable::new(Duration::from_secs(5));
        let epoch = leases.renew(NODE, Instant::now());
        assert!(leases.grant(NODE, epoch, 7));
        assert_eq!([leases.begin_write(7), leases.begin_write(7)], [[NODE]; 2]);
        leases.end_write(7);
        assert!(!leases.grant(NODE, epoch, 7) && leases.grant(NODE, epoch, 8));
        leases.end_write(7);
        assert_eq!(leases.begin_write(7), []);
    }

    #[test]
    fn a_cancelled_epoch_is_outwaited_and_never_renewed() {
        let (mut leases, start) = (LeaseTable::new(Duration::from_secs(5)), Instant::now());
        let epoch = leases.renew(NODE, start);
        assert_eq!(leases.cancel(NODE), Some(start + Duration::from_secs(5)));
        assert_ne!(leases.renew(NODE, start), epoch);
        assert!(!leases.grant(NODE, epoch, 7));
    }
}
