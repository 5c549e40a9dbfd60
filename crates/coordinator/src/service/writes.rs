//! What a node asks in order to write: where the chunks should go, and then the commit.

use isobar_catalog::{Command, Group, Refusal};
use isobar_daemon::wire::Wire;
use isobar_proto::{Malformed, name, v1};
use isobar_types::{GroupName, Label, WriteId};

use super::{callers, changes, error::RequestError};
use crate::leader::Leadership;

pub(super) async fn prepare(
    leadership: &Leadership,
    request: v1::PrepareWriteRequest,
) -> Result<v1::PrepareWriteResponse, RequestError> {
    let name: GroupName = name(&request.group)?;
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    let wanted = name.clone();
    let read = leader.catalog.read(move |view| {
        Ok((
            view.bucket(&wanted.bucket())?,
            view.group(&wanted)?,
            view.cluster_state()?.rules_revision,
        ))
    });
    let (bucket, existing, rules_revision) = read.await?;
    let rules = bucket.ok_or_else(|| Refusal::NoBucket(name.bucket()))?.rules;
    let constraints = leader.nodes.lock().constraints(&rules);
    let group = existing.unwrap_or_else(|| {
        let target = leader.targets.first_target(&name, &constraints, session.node);
        Group::empty(name, 0, target)
    });
    if group.target.copies.is_empty() {
        return Err(RequestError::NoEligibleNode);
    }
    Ok(v1::PrepareWriteResponse {
        rules_revision,
        min_copies: constraints.minimum as u32,
        plan: Some(leader.targets.plan(&group, &rules).to_wire()),
        forbidden_sites: constraints.forbidden.iter().map(Label::to_string).collect(),
    })
}

pub(super) async fn commit(
    leadership: &Leadership,
    request: v1::CommitRequest,
) -> Result<v1::CatalogPosition, RequestError> {
    let change = request.change.ok_or(Malformed::Field("change"))?;
    let change = changes::from_wire(change, request.condition.unwrap_or_default().into())?;
    let path = changes::file_changed_by(&change).cloned();
    let leader = leadership.presumed().await?;
    let session = callers::session(&leader, request.caller)?;
    callers::check_position(&leader, request.caller).await?;

    let command = Command::Write(WriteId { session, sequence: request.sequence }, change);
    let catalog = leader.catalog.clone();
    let commit = async move { catalog.commit(command).await };
    match path {
        Some(path) => leader.leases.change_file(&path, commit).await??,
        None => commit.await??,
    };
    Ok(leader.catalog.latest_position().into())
}
