//! The latest message from each peer.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use isobar_types::{NodeId, Session};

/// Keeps the newest message from each peer, until the peer falls silent.
pub(super) struct Inbox<T> {
    received: BTreeMap<NodeId, Received<T>>,
}

/// Records when a peer's newest message arrived, and its place in that peer's order.
struct Received<T> {
    at: Instant,
    /// Outlives the message, so that a repeat cannot bring a silent peer back.
    order: (Session, u64),
    message: Option<T>,
}

impl<T> Default for Inbox<T> {
    fn default() -> Self {
        Self { received: BTreeMap::new() }
    }
}

impl<T> Inbox<T> {
    pub(super) fn put(&mut self, session: Session, sequence: u64, message: T, now: Instant) {
        let order = (session, sequence);
        if self.received.get(&session.node).is_none_or(|received| received.order < order) {
            self.received.insert(session.node, Received { at: now, order, message: Some(message) });
        }
    }

    pub(super) fn expire(&mut self, silence: Duration, now: Instant) {
        for received in self.received.values_mut() {
            received.message.take_if(|_| now.saturating_duration_since(received.at) > silence);
        }
    }

    /// In order of sender.
    pub(super) fn iter(&self) -> impl Iterator<Item = (NodeId, &T)> {
        self.received
            .iter()
            .filter_map(|(&peer, received)| Some((peer, received.message.as_ref()?)))
    }
}
