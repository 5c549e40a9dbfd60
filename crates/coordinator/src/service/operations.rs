//! What operators do to the cluster: drains, the controls on moves, reclaiming, and its coordinators.

use std::time::Duration;

use isobar_catalog::Command;
use isobar_proto::{
    Address, Malformed, name,
    v1::{self, drain_request::Action},
};
use isobar_types::Label;
use tracing::info;

use super::error::RequestError;
use crate::leader::Leadership;

/// Slower than this, a single chunk would hold up the mover for more than an hour.
const MIN_BYTES_PER_SECOND: u64 = 1024;

pub(super) async fn drain(
    leadership: &Leadership,
    request: v1::DrainRequest,
) -> Result<v1::DrainReport, RequestError> {
    let action = Action::try_from(request.action).map_err(|_| Malformed::Field("action"))?;
    let node: Label = name(&request.node)?;
    let drainer = &leadership.confirmed().await?.drainer;
    let plan = match action {
        Action::Start => drainer.start(&node).await?,
        Action::DryRun => drainer.dry_run(&node).await?,
        Action::Cancel => {
            drainer.cancel(&node).await?;
            return Ok(v1::DrainReport::default());
        }
    };
    Ok(v1::DrainReport {
        held_bytes: plan.held_bytes,
        move_bytes: plan.move_bytes,
        obstacle: plan.obstacle.map(|obstacle| obstacle.to_string()),
    })
}

pub(super) async fn set_controls(
    leadership: &Leadership,
    request: v1::Controls,
) -> Result<v1::Empty, RequestError> {
    let v1::Controls { paused, move_bytes_per_second } = request;
    if move_bytes_per_second.is_some_and(|limit| (1..MIN_BYTES_PER_SECOND).contains(&limit)) {
        return Err(RequestError::LimitTooLow);
    }
    let leader = leadership.confirmed().await?;
    let limit = move_bytes_per_second
        .map(|limit| Command::LimitMoves(Some(limit).filter(|&limit| limit > 0)));
    for command in paused.map(Command::Pause).into_iter().chain(limit) {
        leader.catalog.commit(command).await??;
    }
    info!(paused, move_bytes_per_second, "controls changed");
    Ok(v1::Empty {})
}

/// Lets nodes delete at once the chunks that they have set aside.
pub(super) async fn reclaim(leadership: &Leadership) -> Result<v1::Empty, RequestError> {
    leadership.confirmed().await?.expiry.free_set_aside(Duration::ZERO).await?;
    Ok(v1::Empty {})
}

/// Adds a coordinator, or removes it if the request has no address.
pub(super) async fn set_coordinator(
    leadership: &Leadership,
    request: v1::CoordinatorRequest,
) -> Result<v1::Empty, RequestError> {
    let member: Label = name(&request.name)?;
    let leader = leadership.confirmed().await?;
    if let Some(address) = request.address {
        let address: Address = address.parse().map_err(RequestError::BadAddress)?;
        leadership.members().add(&member, &address).await?;
        info!(%member, %address, "coordinator added");
    } else {
        // Nodes hear of new members by heartbeat, and this one may be all that they know.
        tokio::time::sleep(leader.policy.timing.lease).await;
        leadership.members().remove(&member).await?;
        info!(%member, "coordinator removed");
    }
    Ok(v1::Empty {})
}
