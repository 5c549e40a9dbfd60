//! Keeping the catalog's position, and going on after it has gone back in time.
//!
//! Its records of who holds what may then be wrong, and it may have forgotten whole files. So every
//! node joins again and tells what it holds, and sets aside the chunks that the catalog does not know.

use isobar_types::{DiskId, Node, NodeId, Position};

use super::{Applier, Step};
use crate::{
    Done, Error, Recovery, Refusal, Rollback, View,
    tables::{EPOCHS, NODES, ONLY, OUTCOMES, SETTLED, TOTALS, node_key},
    transaction::Writer,
};

/// Session and node numbers leap by at least this, past those that the catalog has forgotten.
const LEAST_LEAP: u32 = 1 << 10;
const REVISION_LEAP: u64 = 1 << 32;

/// Counts one more change.
pub(crate) fn advance(writer: &Writer) -> Result<Position, Error> {
    let mut totals = View(writer).totals()?;
    // Members that were upgraded at different points of the log must agree on the count.
    if totals.position != Position::default() {
        totals.position.index += 1;
        TOTALS.insert(writer, ONLY, &totals)?;
    }
    Ok(totals.position)
}

/// Ends every session, and has each node compare its disk with the catalog when it joins again.
pub(crate) fn recover(writer: &Writer, recovery: Recovery, is_restore: bool) -> Result<(), Error> {
    let (view, leap) = (View(writer), LEAST_LEAP + u32::from(recovery.random));
    // They stay up, so that nothing is repaired in the moments before they are back.
    for mut node in view.nodes()? {
        node.session.number = node.session.number.saturating_add(leap);
        (node.reconciling, node.unverified) = (true, true);
        NODES.insert(writer, &node_key(node.id()), &node)?;
    }
    let mut totals = view.totals()?;
    totals.last_node = totals.last_node.saturating_add(leap);
    totals.revision += REVISION_LEAP;
    totals.rollback =
        Some(Rollback { unix_ms: recovery.unix_ms, is_restore, since: totals.elapsed_seconds });
    TOTALS.insert(writer, ONLY, &totals)?;
    SETTLED.clear(writer)?;
    OUTCOMES.clear(writer)
}

impl Applier<'_, '_> {
    pub(super) fn begin_epoch(&self, epoch: u64) -> Step {
        let ended = self.view.totals()?.position;
        self.update_totals(|totals| totals.position.epoch = epoch)?;
        self.note(&EPOCHS, &ended.epoch.to_be_bytes(), &ended.index)
    }

    pub(super) fn note_rollback(&mut self, disk: DiskId, recovery: Recovery) -> Step {
        let is_known = match self.view.nodes()?.iter().find(|node| node.disk == disk) {
            Some(node) => node.reconciling,
            None => self.view.totals()?.rollback.is_some(),
        };
        if is_known {
            return Err(Refusal::RollbackKnown.into());
        }
        recover(self.writer, recovery, false)?;
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    pub(super) fn verified(&mut self, node: NodeId, has_set_aside: bool) -> Step {
        let now = self.view.totals()?.elapsed_seconds;
        if let Some(node) = self.view.node(node)? {
            // A mere restart does not begin the wait again.
            let since = if node.reconciling { Some(now) } else { node.set_aside_since };
            let set_aside_since = since.filter(|_| has_set_aside);
            self.save_node(&Node {
                reconciling: false,
                unverified: false,
                set_aside_since,
                ..node
            })?;
        }
        Ok(Done::Changed)
    }

    pub(super) fn free_set_aside(&mut self, kept_seconds: f64) -> Step {
        let latest = self.view.totals()?.elapsed_seconds - kept_seconds;
        for mut node in self.view.nodes()? {
            if node.set_aside_since.take_if(|since| *since <= latest).is_some() {
                self.save_node(&node)?;
            }
        }
        self.update_totals(|totals| {
            totals.rollback.take_if(|rollback| rollback.since <= latest);
        })?;
        Ok(Done::Changed)
    }
}
