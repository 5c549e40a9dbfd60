//! The network, which loses, delays and repeats messages.

use std::collections::BTreeMap;

use fastrand::Rng;
use isobar_catalog::Command;
use isobar_placement::{Announcement, Plan};
use isobar_types::{Arrival, GroupName, NodeId, Split};

/// In rounds. Long enough for a message to outlive the target, or the session, that it was meant for.
pub(crate) const LONGEST_DELAY: u32 = 8;

#[derive(Clone, Debug)]
pub(crate) enum Message {
    ToNode(NodeId, Letter),
    Proposal {
        group: GroupName,
        revision: u64,
        split: Split,
    },
    /// Even the leader's own commands travel, so the catalog gets them when their reasons are stale.
    Commit(Command),
}

#[derive(Clone, Debug)]
pub(crate) enum Letter {
    Announcement(Announcement),
    Plan(GroupName, Plan),
    Orders(Vec<Arrival>),
}

pub(crate) struct Post {
    /// The chance that a message is lost, and also that it is late, and that it is repeated.
    pub(crate) mishap: f64,
    random: Rng,
    round: u32,
    due: BTreeMap<u32, Vec<Message>>,
}

impl Post {
    pub(crate) fn new(mut random: Rng) -> Self {
        Self { mishap: 0.3 * random.f64(), random, round: 0, due: BTreeMap::new() }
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
        self.random.f64() < self.mishap
    }

    fn deliver_after(&mut self, rounds: u32, message: Message) {
        self.due.entry(self.round + rounds).or_default().push(message);
    }
}
