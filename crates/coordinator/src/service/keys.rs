//! Creating, listing and revoking access keys.

use isobar_catalog::{Command, View};
use isobar_proto::{grants, v1};
use isobar_types::{AccessKey, Credential};
use tracing::info;

use super::error::RequestError;
use crate::leader::Leadership;

pub(super) async fn create(
    leadership: &Leadership,
    request: v1::Key,
) -> Result<v1::Key, RequestError> {
    let key = AccessKey {
        grants: grants(&request.grants)?,
        credential: Credential::generate().map_err(RequestError::NoRandomness)?,
    };
    if key.grants.is_empty() {
        return Err(RequestError::KeyWithoutRights);
    }
    leadership.confirmed().await?.publisher.publish(Command::AddKey(key.clone())).await??;
    info!(id = key.credential.id, "key created");
    Ok((&key).into())
}

/// Returns the keys without their secrets.
pub(super) async fn list(leadership: &Leadership) -> Result<v1::KeyList, RequestError> {
    let keys = leadership.confirmed().await?.catalog.read(View::keys).await?;
    let keys = keys.iter().map(|key| v1::Key { credential: String::new(), ..key.into() });
    Ok(v1::KeyList { keys: keys.collect() })
}

pub(super) async fn revoke(
    leadership: &Leadership,
    request: v1::Key,
) -> Result<v1::Empty, RequestError> {
    leadership
        .confirmed()
        .await?
        .publisher
        .publish(Command::RevokeKey(request.id.clone()))
        .await??;
    info!(id = request.id, "key revoked");
    Ok(v1::Empty {})
}
