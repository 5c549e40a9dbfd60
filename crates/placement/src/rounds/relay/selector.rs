//! Which relay a member follows, and how it finds another.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use isobar_types::NodeId;

use crate::{RelayUpdate, rounds::inbox::Inbox};

/// Chooses the relay to which this node reports.
#[derive(Default)]
pub(in crate::rounds) struct RelaySelector {
    /// Each relay's updates, or `None` from one that invites this node and has not heard from it.
    pub(in crate::rounds) relays: Inbox<Option<Vec<RelayUpdate>>>,
    last_followed: Option<NodeId>,
    searching_since: Option<Instant>,
}

impl RelaySelector {
    pub(in crate::rounds) fn updates(&self) -> &[RelayUpdate] {
        self.followed().map_or(&[], |(_, updates)| updates)
    }

    /// The relay that this node follows and any that it would prefer. Failing that, one of `members`.
    pub(in crate::rounds) fn recipients(
        &mut self,
        me: NodeId,
        members: impl Iterator<Item = NodeId>,
        silence: Duration,
        now: Instant,
    ) -> BTreeSet<NodeId> {
        let mut relays: BTreeSet<NodeId> = self.relays.iter().map(|(relay, _)| relay).collect();
        if let Some((followed, _)) = self.followed() {
            (self.last_followed, self.searching_since) = (Some(followed), None);
            relays.retain(|&relay| relay <= followed);
            return relays;
        }
        let candidates: BTreeSet<NodeId> =
            members.filter(|&member| Some(member) != self.last_followed).collect();
        if candidates.is_empty() {
            (self.last_followed, self.searching_since) = (None, None);
            return relays;
        }
        // Everyone tries the same ranks: 0, 1, 2, 4, 8 and so on, which is soon past a lost site.
        let searched = now.saturating_duration_since(*self.searching_since.get_or_insert(now));
        let rank = 2_usize.saturating_pow(searched.div_duration_f64(silence) as u32) / 2;
        relays.insert(candidates.into_iter().nth(rank).unwrap_or(me));
        relays
    }

    /// The lowest that answers. An invitation is not enough, since its sender may be unable to hear.
    fn followed(&self) -> Option<(NodeId, &[RelayUpdate])> {
        self.relays.iter().find_map(|(relay, updates)| Some((relay, updates.as_deref()?)))
    }
}
