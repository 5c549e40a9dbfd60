//! A file's record, for a node that is about to read it.

use isobar_proto::{lease_slot, name, v1};
use isobar_types::{FilePath, Session};
use tonic::Status;

use super::{Found, find, refused};
use crate::leader::Leader;

pub(super) async fn answer(
    leader: &Leader,
    session: Session,
    request: &v1::LookupRequest,
) -> Result<v1::LookupResponse, Status> {
    let path: FilePath = name(&request.path)?;
    let _turn = leader.lookups.acquire().await;
    let leased = leader.leases.lock().grant(session.node, request.lease_epoch, lease_slot(&path));
    let Found { file, parts, chunks, group, rules } =
        leader.consensus.read(|view| find(view, path)).await?.map_err(refused)?;
    let guest_limit = {
        let roster = leader.roster.lock();
        let is_allowed =
            roster.node(session.node).is_some_and(|node| !rules.forbidden.contains(&node.site));
        // To keep a promise about waiting, the planner must hear of every reader.
        let is_wanted = rules.max_wait_us.is_none() && !roster.controls().paused;
        if is_allowed && is_wanted { rules.maximum() as u32 } else { 0 }
    };
    Ok(v1::LookupResponse {
        guest_limit,
        parts: parts.iter().map(Into::into).collect(),
        file: Some((&file).into()),
        chunks: chunks.iter().map(Into::into).collect(),
        plan: Some((&leader.plan(&group, &rules)).into()),
        leased,
    })
}
