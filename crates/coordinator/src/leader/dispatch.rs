//! The mover's orders, from when they are decided until a node has finished with them.

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use isobar_placement::{Pull, Urgency};
use isobar_types::{GroupName, NodeId};

/// With this many waiting, only repairs are added, and none beyond twice as many.
const MAX_WAITING: usize = 32_768;

/// A node's lot is committed to the catalog together, so it should not take long.
const LOT_CHUNKS: usize = 256;
const LOT_BYTES: u64 = 64 << 20;

#[derive(Default)]
pub(crate) struct Dispatch {
    nodes: HashMap<NodeId, Queue>,
    /// Orders waiting or taken.
    outstanding: HashMap<GroupName, usize>,
    /// Groups whose last order has ended, done or not. They need another look.
    finished: Vec<GroupName>,
    issued: u64,
    /// Under a limit on bandwidth, when the moves handed out so far have been paid for.
    paid_until: Option<Instant>,
}

/// The operator's limit on moves.
#[derive(Clone, Copy)]
pub(crate) struct Throttle {
    pub(crate) bytes_per_second: u64,
    /// Nodes ask only now and then, so this much unused time may be made up for.
    pub(crate) credit: Duration,
}

#[derive(Default)]
struct Queue {
    /// Repairs first, the most endangered first among them, and then in order of issue.
    waiting: BTreeMap<(Urgency, usize, u64), (GroupName, Pull)>,
    taken: Vec<GroupName>,
}

impl Dispatch {
    /// How many more orders of this kind may wait.
    pub(super) fn room(&self, urgency: Urgency) -> usize {
        let limit = if urgency == Urgency::Repair { 2 * MAX_WAITING } else { MAX_WAITING };
        limit.saturating_sub(self.pending())
    }

    pub(super) fn issue(&mut self, group: &GroupName, pulls: Vec<Pull>) {
        for pull in pulls {
            self.issued += 1;
            *self.outstanding.entry(group.clone()).or_default() += 1;
            let rank = (pull.urgency, pull.chunk.holders.len(), self.issued);
            self.nodes.entry(pull.to).or_default().waiting.insert(rank, (group.clone(), pull));
        }
    }

    /// Ends the node's last lot and gives it the next.
    pub(crate) fn take(
        &mut self,
        node: NodeId,
        throttle: Option<Throttle>,
        now: Instant,
    ) -> Vec<Pull> {
        let queue = self.nodes.entry(node).or_default();
        let ended = std::mem::take(&mut queue.taken);
        let (mut lot, mut bytes) = (Vec::new(), 0);
        while lot.len() < LOT_CHUNKS
            && bytes < LOT_BYTES
            && let Some(next) = queue.waiting.first_entry()
        {
            if let Some(throttle) = throttle.filter(|_| next.key().0 != Urgency::Repair) {
                let earliest = now.checked_sub(throttle.credit).unwrap_or(now);
                let paid_until = self.paid_until.map_or(now, |until| until.max(earliest));
                if paid_until > now {
                    break;
                }
                let seconds =
                    f64::from(next.get().1.chunk.length) / throttle.bytes_per_second as f64;
                self.paid_until = Some(paid_until + Duration::from_secs_f64(seconds));
            }
            let (group, pull) = next.remove();
            bytes += u64::from(pull.chunk.length);
            queue.taken.push(group);
            lot.push(pull);
        }
        self.end(ended);
        lot
    }

    /// A taken lot counts too: if the answer that carried it was lost, the node must ask again.
    pub(crate) fn has_orders(&self, node: NodeId) -> bool {
        self.nodes
            .get(&node)
            .is_some_and(|queue| !queue.waiting.is_empty() || !queue.taken.is_empty())
    }

    pub(crate) fn pending(&self) -> usize {
        self.nodes.values().map(|queue| queue.waiting.len() + queue.taken.len()).sum()
    }

    pub(super) fn is_busy_with(&self, group: &GroupName) -> bool {
        self.outstanding.contains_key(group)
    }

    pub(super) fn take_finished(&mut self) -> Vec<GroupName> {
        std::mem::take(&mut self.finished)
    }

    /// Withdraws the waiting orders of a group whose target has changed.
    pub(super) fn cancel(&mut self, group: &GroupName) {
        if self.is_busy_with(group) {
            self.withdraw(|other| other == group);
        }
    }

    /// Withdraws all waiting orders, because the nodes or the rules that they rest on have changed.
    pub(super) fn cancel_all(&mut self) {
        self.paid_until = None;
        self.withdraw(|_| true);
    }

    /// Gives up on a node, so that its groups are not held up by it.
    pub(super) fn abandon(&mut self, node: NodeId) {
        if let Some(queue) = self.nodes.remove(&node) {
            self.end(
                queue.taken.into_iter().chain(queue.waiting.into_values().map(|(group, _)| group)),
            );
        }
    }

    fn withdraw(&mut self, applies: impl Fn(&GroupName) -> bool) {
        let mut ended = Vec::new();
        for queue in self.nodes.values_mut() {
            ended.extend(
                queue
                    .waiting
                    .extract_if(.., |_, (group, _)| applies(group))
                    .map(|(_, (group, _))| group),
            );
        }
        self.end(ended);
    }

    fn end(&mut self, orders: impl IntoIterator<Item = GroupName>) {
        for group in orders {
            let Some(count) = self.outstanding.get_mut(&group) else { continue };
            *count -= 1;
            if *count == 0 {
                self.outstanding.remove(&group);
                self.finished.push(group);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::{Chunk, ChunkId, Digest, Session, WriteId};

    use super::*;

    const NODE: NodeId = NodeId(9);

    fn pull(offset: u64, live_copies: u32, is_repair: bool) -> Pull {
        let id = ChunkId {
            write: WriteId { session: Session { node: NODE, number: 1 }, sequence: 0 },
            offset,
        };
        let chunk = Chunk {
            id,
            length: 1,
            digest: Digest(0),
            holders: (0..live_copies).map(NodeId).collect(),
            damaged: false,
            guests: Vec::new(),
        };
        Pull {
            chunk,
            to: NODE,
            replaces: None,
            urgency: if is_repair { Urgency::Repair } else { Urgency::Optional },
        }
    }

    #[test]
    fn the_most_endangered_go_first_and_a_group_is_finished_only_when_its_lot_is() {
        let (mut dispatch, group) = (Dispatch::default(), "b/".parse().unwrap());
        dispatch.issue(&group, vec![pull(0, 1, false), pull(1, 2, true), pull(2, 1, true)]);
        assert_eq!(
            dispatch
                .take(NODE, None, Instant::now())
                .iter()
                .map(|pull| pull.chunk.id.offset)
                .collect::<Vec<_>>(),
            [2, 1, 0]
        );
        dispatch.cancel_all();
        assert!(dispatch.is_busy_with(&group) && dispatch.take_finished().is_empty());
        assert_eq!(dispatch.take(NODE, None, Instant::now()), []);
        assert_eq!((dispatch.take_finished(), dispatch.pending()), (vec![group], 0));
    }

    #[test]
    fn a_throttle_paces_moves_but_not_repairs() {
        let (mut dispatch, start) = (Dispatch::default(), Instant::now());
        dispatch.issue(
            &"b/".parse().unwrap(),
            (0..100).map(|offset| pull(offset, 1, offset < 20)).collect(),
        );
        let throttle = Some(Throttle { bytes_per_second: 4, credit: Duration::from_secs(1) });
        let taken = [0, 0, 1, 2, 60]
            .map(|second| dispatch.take(NODE, throttle, start + Duration::from_secs(second)).len());
        assert_eq!(taken, [21, 0, 4, 4, 5]);
    }
}
