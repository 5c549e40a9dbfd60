//! A node's part in placement: proposing the shares that its rounds found, and taking moves to make.

use std::time::Instant;

use isobar_daemon::wire::Wire;
use isobar_placement::{Throttle, Urgency};
use isobar_proto::{name, quantity, required, v1};
use isobar_types::{GroupName, Split};

use super::{callers, error::RequestError};
use crate::leader::Leadership;

pub(super) async fn propose_shares(
    leadership: &Leadership,
    request: v1::ProposeSharesRequest,
) -> Result<v1::ProposeSharesResponse, RequestError> {
    let (name, split): (GroupName, Split) =
        (name(&request.group)?, required(request.split, "split")?);
    let (leader, _) = callers::check_caller(leadership, request.caller).await?;
    let gain_dollars = quantity(request.gain_dollars, "gain_dollars")?;
    let accepted = leader.targets.resplit(&name, request.revision, split, gain_dollars).await?;
    let now = leader
        .catalog
        .read(move |view| Ok(view.group(&name)?.zip(view.bucket(&name.bucket())?)))
        .await?;
    let plan = now.map(|(group, bucket)| leader.targets.plan(&group, &bucket.rules).to_wire());
    Ok(v1::ProposeSharesResponse { accepted, plan })
}

/// Ends the node's last batch of moves, and gives it the next.
pub(super) async fn take_orders(
    leadership: &Leadership,
    request: v1::TakeOrdersRequest,
) -> Result<v1::Orders, RequestError> {
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    leader
        .uptime
        .add_transfer(request.pulled_bytes, quantity(request.pulling_seconds, "pulling_seconds")?);
    let limit = leader.nodes.lock().controls().move_bytes_per_second;
    let credit = leader.policy.timing.heartbeat;
    let throttle = limit.map(|bytes_per_second| Throttle { bytes_per_second, credit });
    let batch = leader.queue.lock().moves.next_batch(session.node, throttle, Instant::now());
    let pulls = batch.iter().map(|pull| v1::orders::Pull {
        chunk: Some((&pull.chunk).into()),
        replaces: pull.replaces.map(|node| node.0),
        is_repair: pull.urgency == Urgency::Repair,
    });
    Ok(v1::Orders { pulls: pulls.collect() })
}
