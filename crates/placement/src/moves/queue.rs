//! The orders to pull chunks, from when they are decided until a node has finished with them.

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use isobar_types::{GroupName, NodeId};

use super::{PullOrder, Urgency};

/// With this many waiting, only repairs are added, and none beyond twice as many.
const MAX_WAITING: usize = 32_768;

/// A node's batch is committed to the catalog together, so it should not take long.
const BATCH_CHUNKS: usize = 256;
const BATCH_BYTES: u64 = 64 << 20;

/// Holds the pulls that each node should make, and hands them out in batches, the most urgent first.
#[derive(Default)]
pub struct MoveQueue {
    nodes: HashMap<NodeId, NodeQueue>,
    /// How many orders of each group are waiting or taken.
    outstanding: HashMap<GroupName, usize>,
    /// Groups whose last order has ended, done or not. Their moves must be planned again.
    finished: Vec<GroupName>,
    /// Counts the orders so far, which keeps equally urgent ones in order.
    issued: u64,
    /// The time by which the throttle would have let through all the moves handed out so far.
    paid_until: Option<Instant>,
}

/// Limits the rate of all moves but repairs, as the operator has asked.
#[derive(Clone, Copy)]
pub struct Throttle {
    pub bytes_per_second: u64,
    /// Nodes ask only now and then, so this much unused time may be made up for.
    pub credit: Duration,
}

/// Holds one node's waiting orders, and remembers the batch that it has taken.
#[derive(Default)]
struct NodeQueue {
    /// The key sorts by urgency, then by live copies, and then by order of issue.
    waiting: BTreeMap<(Urgency, usize, u64), (GroupName, PullOrder)>,
    /// The group of each order in the batch that the node is working on.
    taken: Vec<GroupName>,
}

impl MoveQueue {
    /// How many more orders of this kind may wait.
    pub fn capacity_left(&self, urgency: Urgency) -> usize {
        let limit = if urgency == Urgency::Repair { 2 * MAX_WAITING } else { MAX_WAITING };
        limit.saturating_sub(self.pending())
    }

    pub fn enqueue(&mut self, group: &GroupName, pulls: Vec<PullOrder>) {
        for pull in pulls {
            self.issued += 1;
            *self.outstanding.entry(group.clone()).or_default() += 1;
            let rank = (pull.urgency, pull.chunk.holders.len(), self.issued);
            self.nodes.entry(pull.to).or_default().waiting.insert(rank, (group.clone(), pull));
        }
    }

    /// Ends the node's last batch and gives it the next.
    pub fn next_batch(
        &mut self,
        node: NodeId,
        throttle: Option<Throttle>,
        now: Instant,
    ) -> Vec<PullOrder> {
        let queue = self.nodes.entry(node).or_default();
        let ended = std::mem::take(&mut queue.taken);
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < BATCH_CHUNKS
            && bytes < BATCH_BYTES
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
            batch.push(pull);
        }
        self.end(ended);
        batch
    }

    /// A taken batch counts too: if the answer that carried it was lost, the node must ask again.
    pub fn has_orders(&self, node: NodeId) -> bool {
        self.nodes
            .get(&node)
            .is_some_and(|queue| !queue.waiting.is_empty() || !queue.taken.is_empty())
    }

    pub fn pending(&self) -> usize {
        self.nodes.values().map(|queue| queue.waiting.len() + queue.taken.len()).sum()
    }

    pub fn is_busy_with(&self, group: &GroupName) -> bool {
        self.outstanding.contains_key(group)
    }

    pub fn take_finished(&mut self) -> Vec<GroupName> {
        std::mem::take(&mut self.finished)
    }

    /// Withdraws the waiting orders of a group whose target has changed.
    pub fn cancel(&mut self, group: &GroupName) {
        if self.is_busy_with(group) {
            self.withdraw(|other| other == group);
        }
    }

    /// Withdraws all waiting orders, because the nodes or the rules that they rest on have changed.
    pub fn cancel_all(&mut self) {
        self.paid_until = None;
        self.withdraw(|_| true);
    }

    /// Gives up on a node, so that its groups are not held up by it.
    pub fn abandon(&mut self, node: NodeId) {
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
    use super::*;
    use crate::testing::chunks;

    const NODE: NodeId = NodeId(9);

    fn pull(offset: u64, live_copies: usize, is_repair: bool) -> PullOrder {
        let mut chunk = chunks(1, &[0, 1][..live_copies]).remove(0);
        (chunk.id.offset, chunk.length) = (offset, 1);
        PullOrder {
            chunk,
            to: NODE,
            replaces: None,
            urgency: if is_repair { Urgency::Repair } else { Urgency::Optional },
        }
    }

    #[test]
    fn the_most_endangered_go_first_and_a_group_is_finished_only_when_its_batch_is() {
        let (mut queue, group) = (MoveQueue::default(), "b/".parse().unwrap());
        queue.enqueue(&group, vec![pull(0, 1, false), pull(1, 2, true), pull(2, 1, true)]);
        assert_eq!(
            queue
                .next_batch(NODE, None, Instant::now())
                .iter()
                .map(|pull| pull.chunk.id.offset)
                .collect::<Vec<_>>(),
            [2, 1, 0]
        );
        queue.cancel_all();
        assert!(queue.is_busy_with(&group) && queue.take_finished().is_empty());
        assert_eq!(queue.next_batch(NODE, None, Instant::now()), []);
        assert_eq!((queue.take_finished(), queue.pending()), (vec![group], 0));
    }

    #[test]
    fn a_throttle_paces_moves_but_not_repairs() {
        let (mut queue, start) = (MoveQueue::default(), Instant::now());
        queue.enqueue(
            &"b/".parse().unwrap(),
            (0..100).map(|offset| pull(offset, 1, offset < 20)).collect(),
        );
        let throttle = Some(Throttle { bytes_per_second: 4, credit: Duration::from_secs(1) });
        let taken = [0, 0, 1, 2, 60].map(|second| {
            queue.next_batch(NODE, throttle, start + Duration::from_secs(second)).len()
        });
        assert_eq!(taken, [21, 0, 4, 4, 5]);
    }
}
