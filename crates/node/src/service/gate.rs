//! Who may do what. A node without TLS is open to all who can reach it.

use std::collections::HashMap;

use isobar_proto::{Malformed, collect, name, v1};
use isobar_types::{AccessKey, BucketName, Credential, Right};
use tonic::{Request, Status};

use super::Service;

/// The cluster's access keys, as of the last heartbeat.
#[derive(Default)]
pub(crate) struct Keys {
    pub(crate) revision: u64,
    by_id: HashMap<String, AccessKey>,
}

impl Keys {
    pub(crate) fn new(revision: u64, list: v1::KeyList) -> Result<Self, Malformed> {
        let keys: Vec<AccessKey> = collect(list.keys)?;
        Ok(Self {
            revision,
            by_id: keys.into_iter().map(|key| (key.credential.id.clone(), key)).collect(),
        })
    }
}

/// A client that has shown a valid key, or needed none.
pub(super) struct Caller(Option<AccessKey>);

impl Service {
    pub(super) fn caller<T>(&self, request: &Request<T>) -> Result<Caller, Status> {
        if self.0.settings.tls_dir.is_none() {
            return Ok(Caller(None));
        }
        let shown = request.metadata().get("authorization");
        let shown = shown.ok_or_else(|| {
            Status::unauthenticated(
                "this cluster needs an access key: set ISOBAR_KEY or ISOBAR_KEY_FILE",
            )
        })?;
        let credential = shown
            .to_str()
            .ok()
            .and_then(|shown| shown.strip_prefix("Bearer ")?.parse::<Credential>().ok());
        // Before it has joined, the node knows no keys.
        self.0.ledger.standing()?;
        let key = credential.and_then(|shown| {
            self.0.keys.lock().by_id.get(&shown.id).filter(|key| key.credential == shown).cloned()
        });
        Ok(Caller(Some(key.ok_or_else(|| {
            Status::unauthenticated(
                "the access key is wrong or has been revoked: ask for a new one",
            )
        })?)))
    }
}

impl Caller {
    pub(super) fn require(&self, right: Right, bucket: &str) -> Result<(), Status> {
        self.check(right, Some(&name(bucket)?))
    }

    pub(super) fn require_of_cluster(&self, right: Right) -> Result<(), Status> {
        self.check(right, None)
    }

    fn check(&self, right: Right, bucket: Option<&BucketName>) -> Result<(), Status> {
        let Some(key) = self.0.as_ref().filter(|key| !key.allows(right, bucket)) else {
            return Ok(());
        };
        let (right, scope) =
            (format!("{right:?}").to_lowercase(), bucket.map_or("'*'", BucketName::as_str));
        Err(Status::permission_denied(format!(
            "the key {} lacks the right to do that: it takes one made with --{right} {scope}",
            key.credential.id
        )))
    }
}
