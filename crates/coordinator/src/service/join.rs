//! A node's request for a session.

use isobar_catalog::DataFolder;
use isobar_proto::{Malformed, name, v1};
use isobar_types::{ClusterId, DiskId};

use super::{callers::check_cluster, error::RequestError};
use crate::leader::{JoinRequest, Leadership};

pub(super) async fn join(
    leadership: &Leadership,
    request: v1::JoinRequest,
) -> Result<v1::JoinResponse, RequestError> {
    let leader = leadership.confirmed().await?;
    let join = JoinRequest {
        name: name(&request.name)?,
        site: name(&request.site)?,
        address: request.address.parse().map_err(|_| Malformed::Field("address"))?,
        disk: DiskId(request.disk),
        folder: DataFolder {
            last_session: request.last_session.map(Into::into),
            mount: request.mount.map(Into::into),
        },
        token: request.token,
        has_been_member: request.cluster.is_some(),
        seen: request.position.map(Into::into),
        allow_unmounted: request.allow_unmounted,
    };
    if let Some(cluster) = request.cluster {
        check_cluster(&leader, ClusterId(cluster))?;
    }
    let (cluster, session) = leader.registrar.join(join).await?;
    let position = Some(leader.catalog.latest_position().into());
    Ok(v1::JoinResponse {
        caller: Some(v1::Caller { cluster: cluster.0, session: Some(session.into()), position }),
    })
}
