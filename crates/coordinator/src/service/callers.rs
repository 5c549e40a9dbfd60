//! The checks that a node's request passes before it is served.

use std::sync::Arc;

use isobar_proto::{Malformed, required, v1};
use isobar_types::{ClusterId, Session};

use super::error::{RequestError, SESSION_ENDED};
use crate::leader::{Leader, Leadership};

/// Returns the confirmed leader, and the session of a caller from this cluster.
pub(super) async fn check_caller(
    leadership: &Leadership,
    caller: Option<v1::Caller>,
) -> Result<(Arc<Leader>, Session), RequestError> {
    let leader = leadership.confirmed().await?;
    let session = session(&leader, caller)?;
    Ok((leader, session))
}

/// Returns the session of a caller from this cluster.
pub(super) fn session(
    leader: &Leader,
    caller: Option<v1::Caller>,
) -> Result<Session, RequestError> {
    let caller = caller.ok_or(Malformed::Field("caller"))?;
    check_cluster(leader, ClusterId(caller.cluster))?;
    Ok(required(caller.session, "session")?)
}

pub(super) fn check_cluster(leader: &Leader, cluster: ClusterId) -> Result<(), RequestError> {
    let is_ours = leader.nodes.lock().cluster_state().cluster == Some(cluster);
    if is_ours { Ok(()) } else { Err(RequestError::ForeignCluster) }
}

/// A catalog that is older than the caller knows must change nothing and have nothing deleted. So
/// it makes the node join again, which records the rollback.
pub(super) async fn check_position(
    leader: &Leader,
    caller: Option<v1::Caller>,
) -> Result<(), RequestError> {
    let seen = required(caller.and_then(|caller| caller.position), "position")?;
    if leader.rollback.is_behind(seen).await? { Err(SESSION_ENDED) } else { Ok(()) }
}
