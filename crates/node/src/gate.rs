//! Who may do what. Without TLS, all but S3 is open to anyone who can reach the node.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use http::HeaderMap;
use isobar_proto::{
    Malformed, collect,
    http::shown_credential,
    name,
    security::{require, wrong_key},
    v1,
};
use isobar_types::{AccessKey, Right};
use tonic::Status;

use crate::Node;

/// How long a request waits for the node to be back in touch, which covers an election.
const KEYS_WAIT: Duration = Duration::from_secs(20);

/// The cluster's access keys, as of the last heartbeat.
#[derive(Default)]
pub(crate) struct Keys {
    /// Of the keys and of the buckets' rules.
    pub(crate) revision: u64,
    by_id: HashMap<String, Arc<AccessKey>>,
}

impl Keys {
    pub(crate) fn new(revision: u64, list: v1::KeyList) -> Result<Self, Malformed> {
        let keys: Vec<AccessKey> = collect(list.keys)?;
        let by_id =
            keys.into_iter().map(|key| (key.credential.id.clone(), Arc::new(key))).collect();
        Ok(Self { revision, by_id })
    }
}

/// A client that has shown a valid key, or needed none.
pub(crate) struct Caller(Option<Arc<AccessKey>>);

impl Node {
    pub(crate) fn key(&self, id: &str) -> Result<Option<Arc<AccessKey>>, Status> {
        self.check_joined()?;
        Ok(self.keys.lock().by_id.get(id).cloned())
    }

    pub(crate) fn caller(&self, headers: &HeaderMap) -> Result<Caller, Status> {
        if self.settings.tls_dir.is_none() {
            return Ok(Caller(None));
        }
        let shown = shown_credential(headers)?;
        let key = self.key(&shown.id)?.filter(|key| key.credential == shown);
        Ok(Caller(Some(key.ok_or_else(wrong_key)?)))
    }

    /// As [`Self::caller`], for a request that needs `right` on `bucket`, which is empty for the cluster.
    pub(crate) async fn current_caller(
        &self,
        headers: &HeaderMap,
        right: Right,
        bucket: &str,
    ) -> Result<Caller, Status> {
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
    ) -> Result<(), Status> {
        let began = Instant::now();
        while !self.records.lock().has_lease(Instant::now()) {
            if right == Right::Read && self.rules.lock().allows_stale_reads(bucket) {
                break;
            }
            if began.elapsed() > KEYS_WAIT {
                return Err(Status::unavailable(
                    "the node is out of touch with the coordinator, and cannot tell if the key is still valid: check that most coordinators are running",
                ));
            }
            self.pulse.next_beat().await;
        }
        Ok(())
    }

    /// Until its first heartbeat is answered the node knows no keys, and must not call one wrong.
    fn check_joined(&self) -> Result<(), Status> {
        if self.pulse.has_beaten() { Ok(()) } else { Err(crate::ledger::not_joined()) }
    }
}

impl Caller {
    pub(crate) fn require(&self, right: Right, bucket: &str) -> Result<(), Status> {
        let bucket = name(bucket)?;
        self.0.iter().try_for_each(|key| require(key, right, Some(&bucket)))
    }

    pub(crate) fn require_of_cluster(&self, right: Right) -> Result<(), Status> {
        self.0.iter().try_for_each(|key| require(key, right, None))
    }
}
