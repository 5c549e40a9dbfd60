//! The network, which loses, delays and repeats messages.

use std::collections::BTreeMap;

use fastrand::Rng;
use isobar_catalog::Command;
use isobar_placement::{Announcement, Plan};
use isobar_types::{GroupName, NodeId, PulledChunk, Split};

/// A message can be this many rounds late, and so outlive the target or the session that it was meant for.
pub(crate) const LONGEST_DELAY: u32 = 8;

/// A message goes to a node, to the leader or to the catalog.
#[derive(Clone, Debug)]
pub(crate) enum Message {
    ToNode(NodeId, NodeMessage),
    Proposal {
        group: GroupName,
        revision: u64,
        split: Split,
    },
    /// Even the leader's own commands travel, so the catalog gets them when their reasons are stale.
    Commit(Command),
}

#[derive(Clone, Debug)]
pub(crate) enum NodeMessage {
    Announcement(Announcement),
    Plan(GroupName, Plan),
    Orders(Vec<PulledChunk>),
}

/// Holds each message until the round in which it arrives.
pub(crate) struct Network {
    /// The chance that a message is lost, and also that it is late, and that it is repeated.
    pub(crate) fault_chance: f64,
    random: Rng,
    round: u32,
    due: BTreeMap<u32, Vec<Message>>,
}

impl Network {
    pub(crate) fn new(mut random: Rng) -> Self {
        Self { fault_chance: 0.3 * random.f64(), random, round: 0, due: BTreeMap::new() }
    }

    pub(crate) fn send(&mut self, message: Message) {
        if self.goes_wrong() {
            let delay = self.random.u32(1..=LONGEST_DELAY);
            self.deliver_after(delay, message.clone());
        }
        if !self.goes_wrong() {
            let delay = if self.goes_wrong() { self.random.u32(2..=LONGEST_DELAY) } else { 1 };
            self.deliver_after(delay, message);
        }
    }

    /// Begins the next round, and returns what arrives in it.
    pub(crate) fn advance(&mut self) -> Vec<Message> {
        self.round += 1;
        let mut arrivals = self.due.remove(&self.round).unwrap_or_default();
        self.random.shuffle(&mut arrivals);
        arrivals
    }

    fn goes_wrong(&mut self) -> bool {
        self.random.f64() < self.fault_chance
    }

    fn deliver_after(&mut self, rounds: u32, message: Message) {
        self.due.entry(self.round + rounds).or_default().push(message);
    }
}
