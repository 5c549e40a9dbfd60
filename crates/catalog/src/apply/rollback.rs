//! Keeping the catalog's position, and going on after it has gone back in time.
//!
//! Its records of who holds what may then be wrong, and it may have forgotten whole files. So every
//! node joins again and tells what it holds, and sets aside the chunks that the catalog does not know.

use isobar_types::{DiskId, Node, NodeId, Position};

use super::context::{CommandResult, Context};
use crate::{
    Done, Error, Recovery, Refusal, Rollback, View,
    tables::{CLUSTER_STATE, EPOCHS, NODES, OUTCOMES, SETTLED, SINGLE_KEY, node_key},
    transaction::OpenTables,
};

/// Session and node numbers skip ahead by at least this, past those that the catalog has forgotten.
const MIN_ID_GAP: u32 = 1 << 10;
const REVISION_GAP: u64 = 1 << 32;

/// Counts one more change.
pub(crate) fn advance(writer: &OpenTables) -> Result<Position, Error> {
    let mut state = View(writer).cluster_state()?;
    // Members that were upgraded at different points of the log must agree on the count.
    if state.position != Position::default() {
        state.position.index += 1;
        CLUSTER_STATE.insert(writer, SINGLE_KEY, &state)?;
    }
    Ok(state.position)
}

/// Ends every session, and has each node compare its disk with the catalog when it joins again.
pub(crate) fn recover(
    writer: &OpenTables,
    recovery: Recovery,
    is_restore: bool,
) -> Result<(), Error> {
    let (view, gap) = (View(writer), MIN_ID_GAP + u32::from(recovery.random));
    // They stay up, so that nothing is repaired in the moments before they are back.
    for mut node in view.nodes()? {
        node.session.number = node.session.number.saturating_add(gap);
        (node.awaits_rollback_report, node.is_unreconciled) = (true, true);
        NODES.insert(writer, &node_key(node.id()), &node)?;
    }
    let mut state = view.cluster_state()?;
    state.last_node = state.last_node.saturating_add(gap);
    state.revision += REVISION_GAP;
    state.rollback =
        Some(Rollback { unix_ms: recovery.unix_ms, is_restore, since: state.elapsed_seconds });
    CLUSTER_STATE.insert(writer, SINGLE_KEY, &state)?;
    SETTLED.clear(writer)?;
    OUTCOMES.clear(writer)
}

pub(super) fn begin_epoch(context: &Context, epoch: u64) -> CommandResult {
    let ended = context.view.cluster_state()?.position;
    context.update_cluster_state(|state| state.position.epoch = epoch)?;
    context.store(&EPOCHS, &ended.epoch.to_be_bytes(), &ended.index)
}

pub(super) fn note_rollback(
    context: &mut Context,
    disk: DiskId,
    recovery: Recovery,
) -> CommandResult {
    let is_known = match context.view.nodes()?.iter().find(|node| node.disk == disk) {
        Some(node) => node.awaits_rollback_report,
        None => context.view.cluster_state()?.rollback.is_some(),
    };
    if is_known {
        return Err(Refusal::RollbackKnown.into());
    }
    recover(context.writer, recovery, false)?;
    context.effects.review_all = true;
    Ok(Done::Changed)
}

/// Records that a node has reconciled its disk with the catalog.
pub(super) fn finish_reconciling(
    context: &mut Context,
    node: NodeId,
    has_set_aside: bool,
) -> CommandResult {
    let now = context.view.cluster_state()?.elapsed_seconds;
    if let Some(node) = context.view.node(node)? {
        // A mere restart does not begin the wait again.
        let since = if node.awaits_rollback_report { Some(now) } else { node.set_aside_since };
        let set_aside_since = since.filter(|_| has_set_aside);
        context.save_node(&Node {
            awaits_rollback_report: false,
            is_unreconciled: false,
            set_aside_since,
            ..node
        })?;
    }
    Ok(Done::Changed)
}

pub(super) fn free_set_aside(context: &mut Context, kept_seconds: f64) -> CommandResult {
    let latest = context.view.cluster_state()?.elapsed_seconds - kept_seconds;
    for mut node in context.view.nodes()? {
        if node.set_aside_since.take_if(|since| *since <= latest).is_some() {
            context.save_node(&node)?;
        }
    }
    context.update_cluster_state(|state| {
        state.rollback.take_if(|rollback| rollback.since <= latest);
    })?;
    Ok(Done::Changed)
}
