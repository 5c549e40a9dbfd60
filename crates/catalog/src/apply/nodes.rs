//! Nodes joining, failing, draining and leaving, and the history that this makes.

use std::collections::BTreeMap;

use isobar_types::{ClusterId, DiskId, History, Label, Node, NodeId, Session};

use super::{
    context::{CommandError, CommandResult, Context},
    sessions,
};
use crate::{
    DataFolder, Done, Error, FailureDomain, Refusal,
    tables::{HISTORIES, SINGLE_KEY},
};

/// The measured speed of transfers follows about this much of the latest.
const SPEED_MEMORY_BYTES: f64 = 16e9;

pub(super) fn join(
    context: &mut Context,
    founding: ClusterId,
    has_been_member: bool,
    (disk, folder): (DiskId, Option<DataFolder>),
    name: Label,
    site: Label,
    address: String,
) -> CommandResult {
    let nodes = context.view.nodes()?;
    let known = nodes.iter().find(|node| node.disk == disk);
    if known.is_some_and(|known| known.removed) {
        return Err(Refusal::Removed.into());
    }
    // A node that is back with an empty disk is a new holder. The old record stays, in case the
    // old disk turns up again.
    let same_node: Vec<&Node> = nodes
        .iter()
        .filter(|node| !node.removed && (node.disk == disk || node.name == name))
        .collect();
    for &other in &same_node {
        sessions::end_session(context, Node { mount: None, ..other.clone() })?;
    }
    let session = next_session(context, known, folder.as_ref().and_then(|it| it.last_session))?;
    update_histories(context, |histories| {
        let history = histories.entry(FailureDomain::Node(name.clone())).or_default();
        if known.is_none() && !same_node.is_empty() {
            history.lose_data();
        }
        history.recover();
        histories.entry(FailureDomain::Site(site.clone())).or_default().recover();
    })?;
    // A member that the catalog does not know joined after the backup that it was restored from.
    let awaits_rollback_report =
        known.map_or(has_been_member, |known| known.awaits_rollback_report);
    context.save_node(&Node {
        draining: same_node.iter().any(|node| node.draining),
        awaits_rollback_report,
        // Its disk may have gone back in time, whatever the node itself believes.
        is_unreconciled: folder.is_some() && (has_been_member || known.is_some()),
        set_aside_since: known.and_then(|known| known.set_aside_since),
        mount: folder.and_then(|folder| folder.mount),
        ..Node::new(session, disk, name, site, address)
    })?;
    let cluster = context.view.cluster_state()?.cluster.unwrap_or(founding);
    context.update_cluster_state(|state| state.cluster = Some(cluster))?;
    Ok(Done::Joined(cluster, session))
}

/// The new session's numbers are above those that the node last had, even if the catalog has forgotten them.
fn next_session(
    context: &Context,
    known: Option<&Node>,
    last: Option<Session>,
) -> Result<Session, Error> {
    let Some(known) = known else {
        let taken = last.map_or(0, |last| last.node.0);
        let state = context
            .update_cluster_state(|state| state.last_node = state.last_node.max(taken) + 1)?;
        return Ok(Session { node: NodeId(state.last_node), number: 1 });
    };
    let taken = last.filter(|last| last.node == known.id()).map_or(0, |last| last.number);
    Ok(Session { node: known.id(), number: known.session.number.max(taken) + 1 })
}

pub(super) fn declare_dead(
    context: &mut Context,
    session: Session,
    silent_seconds: f64,
) -> CommandResult {
    let Some(node) =
        context.view.node(session.node)?.filter(|node| node.up && node.session == session)
    else {
        return Err(Refusal::WriteClosed.into());
    };
    sessions::end_session(context, node.clone())?;
    let is_site_down =
        !context.view.nodes()?.iter().any(|other| other.up && other.site == node.site);
    update_histories(context, |histories| {
        for domain in std::iter::once(FailureDomain::Node(node.name))
            .chain(is_site_down.then_some(FailureDomain::Site(node.site)))
        {
            histories.entry(domain).or_default().fail(silent_seconds);
        }
    })?;
    context.effects.review_all = true;
    Ok(Done::Changed)
}

pub(super) fn elapse(
    context: &mut Context,
    seconds: f64,
    pulled_bytes: u64,
    pulling_seconds: f64,
) -> CommandResult {
    let mut nodes = context.view.nodes()?;
    nodes.retain(|node| !node.removed);
    update_histories(context, |histories| {
        let is_present = |domain: &FailureDomain| match domain {
            FailureDomain::Node(name) => nodes.iter().any(|node| node.name == *name),
            FailureDomain::Site(site) => nodes.iter().any(|node| node.site == *site),
        };
        histories
            .iter_mut()
            .filter(|(domain, _)| is_present(domain))
            .for_each(|(_, history)| history.elapse(seconds));
    })?;
    context.update_cluster_state(|state| {
        state.elapsed_seconds += seconds;
        let kept = SPEED_MEMORY_BYTES / (SPEED_MEMORY_BYTES + pulled_bytes as f64);
        state.pulled_bytes = kept * state.pulled_bytes + pulled_bytes as f64;
        state.pulling_seconds = kept * state.pulling_seconds + pulling_seconds;
    })?;
    Ok(Done::Changed)
}

pub(super) fn set_draining(context: &mut Context, name: Label, draining: bool) -> CommandResult {
    for node in records_named(context, name)? {
        context.save_node(&Node { draining, ..node })?;
    }
    Ok(Done::Changed)
}

pub(super) fn remove(context: &mut Context, name: Label) -> CommandResult {
    let (disks, usage) = (records_named(context, name.clone())?, context.view.usage()?);
    if disks.iter().any(|node| {
        !node.draining || usage.get(&node.id()).is_some_and(|usage| usage.held_bytes > 0)
    }) {
        return Err(Refusal::NodeNotEmpty(name).into());
    }
    // Whoever removes a dead node does not expect its disk back.
    if !disks.iter().any(|node| node.up) {
        update_histories(context, |histories| {
            histories.entry(FailureDomain::Node(name)).or_default().lose_data()
        })?;
    }
    for node in disks {
        sessions::end_session(context, Node { removed: true, ..node })?;
    }
    context.effects.review_all = true;
    Ok(Done::Changed)
}

/// Returns the record of each disk that a node has had.
fn records_named(context: &Context, name: Label) -> Result<Vec<Node>, CommandError> {
    let mut nodes = context.view.nodes()?;
    nodes.retain(|node| node.name == name && !node.removed);
    if nodes.is_empty() { Err(Refusal::NoNode(name).into()) } else { Ok(nodes) }
}

fn update_histories(
    context: &Context,
    update: impl FnOnce(&mut BTreeMap<FailureDomain, History>),
) -> Result<(), Error> {
    let mut histories = context.view.histories()?;
    update(&mut histories);
    HISTORIES.insert(context.writer, SINGLE_KEY, &histories)
}
