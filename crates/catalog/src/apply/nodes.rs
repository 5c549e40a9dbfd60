//! Nodes joining, failing, draining and leaving, and the history that this makes.

use std::collections::BTreeMap;

use isobar_types::{ClusterId, DiskId, History, Label, Node, NodeId, Session};

use super::{Applier, Step, Stop};
use crate::{
    Done, Error, Folder, Refusal, Subject,
    tables::{HISTORIES, NODES, ONLY, node_key},
};

/// The measured speed of transfers follows about this much of the latest.
const SPEED_MEMORY_BYTES: f64 = 16e9;

impl Applier<'_, '_> {
    pub(super) fn join(
        &mut self,
        founding: ClusterId,
        has_been_member: bool,
        (disk, folder): (DiskId, Option<Folder>),
        name: Label,
        site: Label,
        address: String,
    ) -> Step {
        let nodes = self.view.nodes()?;
        let known = nodes.iter().find(|node| node.disk == disk);
        if known.is_some_and(|known| known.removed) {
            return Err(Refusal::Removed.into());
        }
        // A node that is back with an empty disk is a new holder. The old record stays, in case the
        // old disk turns up again.
        let selves: Vec<&Node> = nodes
            .iter()
            .filter(|node| !node.removed && (node.disk == disk || node.name == name))
            .collect();
        for &other in &selves {
            self.end_session(Node { mount: None, ..other.clone() })?;
        }
        let session = self.next_session(known, folder.as_ref().and_then(|it| it.last_session))?;
        self.update_histories(|histories| {
            let history = histories.entry(Subject::Node(name.clone())).or_default();
            if known.is_none() && !selves.is_empty() {
                history.lose_data();
            }
            history.recover();
            histories.entry(Subject::Site(site.clone())).or_default().recover();
        })?;
        // A member that the catalog does not know joined after the backup that it was restored from.
        let reconciling = known.map_or(has_been_member, |known| known.reconciling);
        self.save_node(&Node {
            draining: selves.iter().any(|node| node.draining),
            reconciling,
            // Its disk may have gone back in time, whatever the node itself believes.
            unverified: folder.is_some() && (has_been_member || known.is_some()),
            set_aside_since: known.and_then(|known| known.set_aside_since),
            mount: folder.and_then(|folder| folder.mount),
            ..Node::new(session, disk, name, site, address)
        })?;
        let cluster = self.view.totals()?.cluster.unwrap_or(founding);
        self.update_totals(|totals| totals.cluster = Some(cluster))?;
        Ok(Done::Joined(cluster, session))
    }

    /// Its numbers are above those that the node last had, even if the catalog has forgotten them.
    fn next_session(&self, known: Option<&Node>, last: Option<Session>) -> Result<Session, Error> {
        let Some(known) = known else {
            let taken = last.map_or(0, |last| last.node.0);
            let totals =
                self.update_totals(|totals| totals.last_node = totals.last_node.max(taken) + 1)?;
            return Ok(Session { node: NodeId(totals.last_node), number: 1 });
        };
        let taken = last.filter(|last| last.node == known.id()).map_or(0, |last| last.number);
        Ok(Session { node: known.id(), number: known.session.number.max(taken) + 1 })
    }

    pub(super) fn declare_dead(&mut self, session: Session, silent_seconds: f64) -> Step {
        let Some(node) =
            self.view.node(session.node)?.filter(|node| node.up && node.session == session)
        else {
            return Err(Refusal::WriteClosed.into());
        };
        self.end_session(node.clone())?;
        let is_site_down =
            !self.view.nodes()?.iter().any(|other| other.up && other.site == node.site);
        self.update_histories(|histories| {
            for subject in std::iter::once(Subject::Node(node.name))
                .chain(is_site_down.then_some(Subject::Site(node.site)))
            {
                histories.entry(subject).or_default().fail(silent_seconds);
            }
        })?;
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    pub(super) fn elapse(&mut self, seconds: f64, pulled_bytes: u64, pulling_seconds: f64) -> Step {
        let mut nodes = self.view.nodes()?;
        nodes.retain(|node| !node.removed);
        self.update_histories(|histories| {
            let is_present = |subject: &Subject| match subject {
                Subject::Node(name) => nodes.iter().any(|node| node.name == *name),
                Subject::Site(site) => nodes.iter().any(|node| node.site == *site),
            };
            histories
                .iter_mut()
                .filter(|(subject, _)| is_present(subject))
                .for_each(|(_, history)| history.elapse(seconds));
        })?;
        self.update_totals(|totals| {
            totals.elapsed_seconds += seconds;
            let kept = SPEED_MEMORY_BYTES / (SPEED_MEMORY_BYTES + pulled_bytes as f64);
            totals.pulled_bytes = kept * totals.pulled_bytes + pulled_bytes as f64;
            totals.pulling_seconds = kept * totals.pulling_seconds + pulling_seconds;
        })?;
        Ok(Done::Changed)
    }

    pub(super) fn set_draining(&mut self, name: Label, draining: bool) -> Step {
        for node in self.named(name)? {
            self.save_node(&Node { draining, ..node })?;
        }
        Ok(Done::Changed)
    }

    pub(super) fn remove(&mut self, name: Label) -> Step {
        let (disks, usage) = (self.named(name.clone())?, self.view.usage()?);
        if disks.iter().any(|node| {
            !node.draining || usage.get(&node.id()).is_some_and(|usage| usage.held_bytes > 0)
        }) {
            return Err(Refusal::NodeNotEmpty(name).into());
        }
        // Whoever removes a dead node does not expect its disk back.
        if !disks.iter().any(|node| node.up) {
            self.update_histories(|histories| {
                histories.entry(Subject::Node(name)).or_default().lose_data()
            })?;
        }
        for node in disks {
            self.end_session(Node { removed: true, ..node })?;
        }
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    /// The record of each disk that a node has had.
    fn named(&self, name: Label) -> Result<Vec<Node>, Stop> {
        let mut nodes = self.view.nodes()?;
        nodes.retain(|node| node.name == name && !node.removed);
        if nodes.is_empty() { Err(Refusal::NoNode(name).into()) } else { Ok(nodes) }
    }

    pub(super) fn save_node(&mut self, node: &Node) -> Result<(), Error> {
        self.effects.review_all = true;
        NODES.insert(self.writer, &node_key(node.id()), node)
    }

    fn update_histories(
        &self,
        update: impl FnOnce(&mut BTreeMap<Subject, History>),
    ) -> Result<(), Error> {
        let mut histories = self.view.histories()?;
        update(&mut histories);
        HISTORIES.insert(self.writer, ONLY, &histories)
    }
}
