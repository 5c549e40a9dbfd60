//! Who may do what. Without TLS, all but S3 is open to anyone who can reach the node.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use http::HeaderMap;
use isobar_daemon::auth::{AuthError, credential, require};
use isobar_types::{AccessKey, BucketName, Right};

use crate::cluster::{ClusterConfig, HeartbeatSignal, Lease, SessionError};

/// How long a request waits for the node to be back in touch, which covers an election.
const KEYS_WAIT: Duration = Duration::from_secs(20);

/// Finds out which key a client has, by the keys that the last heartbeat brought.
pub(crate) struct Authenticator {
    pub(crate) requires_key: bool,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) lease: Arc<Lease>,
}

/// A client that has shown a valid key, or needed none.
pub(crate) struct Caller(Option<Arc<AccessKey>>);

impl Authenticator {
    pub(crate) fn key(&self, id: &str) -> Result<Option<Arc<AccessKey>>, AuthError> {
        // Until its first heartbeat is answered the node knows no keys, and must not call one wrong.
        if !self.heartbeat.has_been_answered() {
            return Err(AuthError::Unavailable(SessionError::NotJoined.to_string()));
        }
        Ok(self.config.key(id))
    }

    pub(crate) fn caller(&self, headers: &HeaderMap) -> Result<Caller, AuthError> {
        if !self.requires_key {
            return Ok(Caller(None));
        }
        let shown = credential(headers)?;
        let key = self.key(&shown.id)?.filter(|key| key.credential == shown);
        Ok(Caller(Some(key.ok_or(AuthError::WrongKey)?)))
    }

    /// Finds the caller once the keys can be trusted for `right` on `bucket`, which is empty for the cluster.
    pub(crate) async fn current_caller(
        &self,
        headers: &HeaderMap,
        right: Right,
        bucket: &str,
    ) -> Result<Caller, AuthError> {
        if self.caller(headers)?.0.is_some() {
            self.await_current_keys(right, bucket).await?;
        }
        self.caller(headers)
    }

    /// A revocation waits only for nodes with a lease, so one without must not trust its keys. Stale
    /// reads are the exception, since they are meant for just such a node.
    pub(crate) async fn await_current_keys(
        &self,
        right: Right,
        bucket: &str,
    ) -> Result<(), AuthError> {
        let began = Instant::now();
        while !self.lease.is_held() {
            if right == Right::Read && self.config.allows_stale_reads(bucket) {
                break;
            }
            if began.elapsed() > KEYS_WAIT {
                return Err(AuthError::Unavailable(
                    "the node is out of touch with the coordinator, and cannot tell if the key is still valid: check that most coordinators are running".into(),
                ));
            }
            self.heartbeat.next_answer().await;
        }
        Ok(())
    }
}

impl Caller {
    /// With no bucket, the right is one over the whole cluster.
    pub(crate) fn require(
        &self,
        right: Right,
        bucket: Option<&BucketName>,
    ) -> Result<(), AuthError> {
        self.0.iter().try_for_each(|key| require(key, right, bucket))
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures::poll;
    use http::header::AUTHORIZATION;

    use super::*;

    fn authenticator() -> Authenticator {
        let (config, heartbeat, lease) = Default::default();
        Authenticator { requires_key: true, config, heartbeat, lease }
    }

    #[test]
    fn no_key_is_called_wrong_before_the_keys_have_arrived() {
        let auth = authenticator();
        let headers = HeaderMap::from_iter([(AUTHORIZATION, "Bearer id:secret".parse().unwrap())]);
        assert!(matches!(auth.caller(&headers), Err(AuthError::Unavailable(_))));
        auth.heartbeat.handle_answer(Instant::now());
        assert_eq!(auth.caller(&headers).err(), Some(AuthError::WrongKey));
        assert_eq!(auth.caller(&HeaderMap::new()).err(), Some(AuthError::MissingKey));
    }

    #[tokio::test]
    async fn without_a_lease_only_stale_reads_go_ahead() {
        let auth = authenticator();
        auth.config.set_bucket_rules(vec!["stale".into()], Vec::new());
        auth.await_current_keys(Right::Read, "stale").await.unwrap();
        let mut write = pin!(auth.await_current_keys(Right::Write, "stale"));
        assert!(poll!(&mut write).is_pending());
        auth.lease.renew(1, Instant::now() + Duration::from_hours(1));
        auth.heartbeat.handle_answer(Instant::now());
        write.await.unwrap();
    }
}
