//! The fence that makes each of a node's writes apply at most once.

use isobar_types::{Condition, Node, NodeId, Session, WriteId};

use super::{
    context::{CommandResult, Context, outcome},
    files, holders, rollback, uploads,
};
use crate::{
    Change, Done, Error, Refusal, SettledWrites,
    tables::{NODES, OUTCOMES, SCRUBS, SETTLED, node_key},
};

pub(super) fn settle(
    context: &mut Context,
    session: Session,
    reported: &SettledWrites,
) -> CommandResult {
    if !context.view.is_open(session)? {
        return Err(Refusal::WriteClosed.into());
    }
    let settled = context.view.settled(session.node)?.merged(reported);
    SETTLED.insert(context.writer, &node_key(session.node), &settled)?;
    forget_outcomes(context, session.node, |sequence| settled.contains(sequence))?;
    Ok(Done::Changed)
}

pub(super) fn write_once(context: &mut Context, id: WriteId, change: Change) -> CommandResult {
    if let Some(earlier) = OUTCOMES.get(&context.writer, &id.to_bytes())? {
        return Ok(earlier?);
    }
    if !context.view.can_apply(id)? {
        return Err(Refusal::WriteClosed.into());
    }
    // A refusal of the holders returns early and is not recorded, so the node can offer others.
    let outcome = outcome(match change {
        Change::Put { file, .. } if file.version != id => Err(Refusal::Malformed.into()),
        Change::Put { file, chunks, target, condition, receipts } => {
            holders::check_holders(context, &file.path, &chunks, &receipts)?;
            files::put(context, &file, chunks, target, &condition)
        }
        Change::Delete(path) => files::delete(context, path, &Condition::Anything),
        Change::DeleteIf(path, condition) => files::delete(context, path, &condition),
        Change::BeginUpload(upload) if upload.id.write != id => Err(Refusal::Malformed.into()),
        Change::BeginUpload(upload) => uploads::begin_upload(context, upload),
        Change::PutPart { part, .. } if part.write != id => Err(Refusal::Malformed.into()),
        Change::PutPart { path, upload, part, chunks, target, receipts } => {
            holders::check_holders(context, &path, &chunks, &receipts)?;
            uploads::put_part(context, &path, upload, &part, chunks, target)
        }
        Change::CompleteUpload { file, upload, parts, condition } => {
            uploads::complete_upload(context, &file, upload, parts, &condition)
        }
        Change::AbortUpload(path, upload) => uploads::abort_upload(context, &path, upload),
        Change::AddGuests(chunks) => holders::add_guests(context, id.session.node, &chunks),
        Change::EvictGuests(chunks) => holders::evict_guests(context, id.session.node, &chunks),
        Change::AddPulled(pulled_chunks) => {
            holders::add_pulled(context, id.session.node, &pulled_chunks)
        }
        Change::ReportLost(chunks) => holders::report_lost(context, id.session.node, &chunks),
        Change::ReportFound(chunks) => holders::report_found(context, id.session.node, &chunks),
        Change::LegacyReconciled => rollback::finish_reconciling(context, id.session.node, false),
        Change::Reconciled { has_set_aside } => {
            rollback::finish_reconciling(context, id.session.node, has_set_aside)
        }
        Change::Scrubbed(scrub) => context.store(&SCRUBS, &node_key(id.session.node), &scrub),
    })?;
    OUTCOMES.insert(context.writer, &id.to_bytes(), &outcome)?;
    Ok(outcome?)
}

pub(super) fn end_session(context: &Context, node: Node) -> Result<(), Error> {
    let key = node_key(node.id());
    SETTLED.remove(context.writer, &key)?;
    forget_outcomes(context, node.id(), |_| true)?;
    NODES.insert(context.writer, &key, &Node { up: false, ..node })
}

fn forget_outcomes(
    context: &Context,
    node: NodeId,
    is_settled: impl Fn(u64) -> bool,
) -> Result<(), Error> {
    for (key, _) in OUTCOMES.entries(&context.writer, &node_key(node), None, usize::MAX)? {
        if WriteId::from_bytes(&key).is_some_and(|id| is_settled(id.sequence)) {
            OUTCOMES.remove(context.writer, &key)?;
        }
    }
    Ok(())
}
