//! The fence that makes each of a node's writes apply at most once.

use isobar_types::{Condition, Node, NodeId, Session, WriteId};

use super::{Applier, Step, outcome};
use crate::{
    Change, Done, Error, Refusal, Settled,
    tables::{NODES, OUTCOMES, SCRUBS, SETTLED, node_key},
};

impl Applier<'_, '_> {
    pub(super) fn settle(&mut self, session: Session, reported: &Settled) -> Step {
        if !self.view.is_open(session)? {
            return Err(Refusal::WriteClosed.into());
        }
        let settled = self.view.settled(session.node)?.merged(reported);
        SETTLED.insert(self.writer, &node_key(session.node), &settled)?;
        self.forget_outcomes(session.node, |sequence| settled.contains(sequence))?;
        Ok(Done::Changed)
    }

    pub(super) fn write_once(&mut self, id: WriteId, change: Change) -> Step {
        if let Some(earlier) = OUTCOMES.get(&self.writer, &id.to_bytes())? {
            return Ok(earlier?);
        }
        if !self.view.can_apply(id)? {
            return Err(Refusal::WriteClosed.into());
        }
        // A refusal of the holders returns early and is not recorded, so the node can offer others.
        let outcome = outcome(match change {
            Change::Put { file, .. } if file.version != id => Err(Refusal::Malformed.into()),
            Change::Put { file, chunks, target, condition, receipts } => {
                self.check_holders(&file.path, &chunks, &receipts)?;
                self.put(&file, chunks, target, &condition)
            }
            Change::Delete(path) => self.delete(path, &Condition::Anything),
            Change::DeleteIf(path, condition) => self.delete(path, &condition),
            Change::BeginUpload(upload) if upload.id.write != id => Err(Refusal::Malformed.into()),
            Change::BeginUpload(upload) => self.begin_upload(upload),
            Change::PutPart { part, .. } if part.write != id => Err(Refusal::Malformed.into()),
            Change::PutPart { path, upload, part, chunks, target, receipts } => {
                self.check_holders(&path, &chunks, &receipts)?;
                self.put_part(&path, upload, &part, chunks, target)
            }
            Change::CompleteUpload { file, upload, parts, condition } => {
                self.complete_upload(&file, upload, parts, &condition)
            }
            Change::AbortUpload(path, upload) => self.abort_upload(&path, upload),
            Change::Host(chunks) => self.host(id.session.node, &chunks),
            Change::Evict(chunks) => self.evict(id.session.node, &chunks),
            Change::Hold(arrivals) => self.hold(id.session.node, &arrivals),
            Change::Lose(chunks) => self.lose(id.session.node, &chunks),
            Change::Declare(chunks) => self.declare(id.session.node, &chunks),
            Change::Reconciled => self.verified(id.session.node, false),
            Change::Verified { has_set_aside } => self.verified(id.session.node, has_set_aside),
            Change::Scrubbed(scrub) => self.note(&SCRUBS, &node_key(id.session.node), &scrub),
        })?;
        OUTCOMES.insert(self.writer, &id.to_bytes(), &outcome)?;
        Ok(outcome?)
    }

    pub(super) fn end_session(&self, node: Node) -> Result<(), Error> {
        let key = node_key(node.id());
        SETTLED.remove(self.writer, &key)?;
        self.forget_outcomes(node.id(), |_| true)?;
        NODES.insert(self.writer, &key, &Node { up: false, ..node })
    }

    fn forget_outcomes(&self, node: NodeId, is_settled: impl Fn(u64) -> bool) -> Result<(), Error> {
        for (key, _) in OUTCOMES.entries(&self.writer, &node_key(node), None, usize::MAX)? {
            if WriteId::from_bytes(&key).is_some_and(|id| is_settled(id.sequence)) {
                OUTCOMES.remove(self.writer, &key)?;
            }
        }
        Ok(())
    }
}
