//! The latest word of each peer.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use isobar_types::{NodeId, Session};

pub(super) struct Inbox<T> {
    heard: BTreeMap<NodeId, Heard<T>>,
}

struct Heard<T> {
    at: Instant,
    /// Outlives the message, so that a repeat cannot bring a silent peer back.
    order: (Session, u64),
    message: Option<T>,
}

impl<T> Default for Inbox<T> {
    fn default() -> Self {
        Self { heard: BTreeMap::new() }
    }
}

impl<T> Inbox<T> {
    pub(super) fn put(&mut self, session: Session, sequence: u64, message: T, now: Instant) {
        let order = (session, sequence);
        if self.heard.get(&session.node).is_none_or(|heard| heard.order < order) {
            self.heard.insert(session.node, Heard { at: now, order, message: Some(message) });
        }
    }

    pub(super) fn expire(&mut self, silence: Duration, now: Instant) {
        for heard in self.heard.values_mut() {
            heard.message.take_if(|_| now.saturating_duration_since(heard.at) > silence);
        }
    }

    /// In order of sender.
    pub(super) fn iter(&self) -> impl Iterator<Item = (NodeId, &T)> {
        self.heard.iter().filter_map(|(&peer, heard)| Some((peer, heard.message.as_ref()?)))
    }
}
