//! Nodes coming and going, and the fence that makes each of their writes apply at most once.

use isobar_types::{ClusterId, DiskId, Label, Node, NodeId, Session, WriteId};

use super::{Applier, Step, outcome};
use crate::{
    Change, Done, Error, Refusal, Settled,
    tables::{NODES, OUTCOMES, SETTLED, node_key},
};

impl Applier<'_> {
    pub(super) fn join(
        &mut self,
        founding: ClusterId,
        disk: DiskId,
        name: Label,
        site: Label,
        address: String,
    ) -> Step {
        let nodes = self.view.nodes()?;
        // A node that is back with an empty disk is a new holder. The old record stays, in case the
        // old disk turns up again.
        for other in nodes.iter().filter(|node| node.up && (node.disk == disk || node.name == name))
        {
            self.end_session(other.clone())?;
        }
        let session = match nodes.iter().find(|node| node.disk == disk) {
            Some(known) => Session { node: known.id(), number: known.session.number + 1 },
            None => Session {
                node: NodeId(self.update_totals(|totals| totals.last_node += 1)?.last_node),
                number: 1,
            },
        };
        NODES.insert(
            self.transaction,
            &node_key(session.node),
            &Node { session, disk, name, site, address, up: true },
        )?;
        let cluster = self.view.totals()?.cluster.unwrap_or(founding);
        self.update_totals(|totals| totals.cluster = Some(cluster))?;
        self.effects.review_all = true;
        Ok(Done::Joined(cluster, session))
    }

    pub(super) fn declare_dead(&mut self, session: Session) -> Step {
        if let Some(node) = self.view.node(session.node)?.filter(|node| node.session == session) {
            self.end_session(node)?;
            self.effects.review_all = true;
        }
        Ok(Done::Changed)
    }

    pub(super) fn settle(&mut self, session: Session, reported: &Settled) -> Step {
        if !self.view.is_open(session)? {
            return Err(Refusal::WriteClosed.into());
        }
        let settled = self.view.settled(session.node)?.merged(reported);
        SETTLED.insert(self.transaction, &node_key(session.node), &settled)?;
        self.forget_outcomes(session.node, |sequence| settled.contains(sequence))?;
        Ok(Done::Changed)
    }

    pub(super) fn write_once(&mut self, id: WriteId, change: Change) -> Step {
        if let Some(earlier) = OUTCOMES.get(&self.transaction, &id.to_bytes())? {
            return Ok(earlier?);
        }
        if !self.view.can_apply(id)? {
            return Err(Refusal::WriteClosed.into());
        }
        let outcome = outcome(match change {
            Change::Put { file, .. } if file.version != id => Err(Refusal::Malformed.into()),
            Change::Put { file, chunks, target } => self.put(&file, &chunks, target),
            Change::Delete(path) => self.delete(path),
            Change::Hold(arrivals) => self.hold(id.session.node, &arrivals),
            Change::Lose(chunks) => self.lose(id.session.node, &chunks),
        })?;
        OUTCOMES.insert(self.transaction, &id.to_bytes(), &outcome)?;
        Ok(outcome?)
    }

    fn end_session(&self, node: Node) -> Result<(), Error> {
        let key = node_key(node.id());
        SETTLED.remove(self.transaction, &key)?;
        self.forget_outcomes(node.id(), |_| true)?;
        NODES.insert(self.transaction, &key, &Node { up: false, ..node })
    }

    fn forget_outcomes(&self, node: NodeId, is_settled: impl Fn(u64) -> bool) -> Result<(), Error> {
        for (key, _) in OUTCOMES.entries(&self.transaction, &node_key(node), None, usize::MAX)? {
            if WriteId::from_bytes(&key).is_some_and(|id| is_settled(id.sequence)) {
                OUTCOMES.remove(self.transaction, &key)?;
            }
        }
        Ok(())
    }
}
