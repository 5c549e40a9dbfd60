//! The policy, keys and bucket rules that the node applies without asking.
//!
//! Rules are kept by bucket and not with each cached record, so that a change reaches them all at once.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use isobar_types::{AccessKey, Policy, Timing};
use parking_lot::Mutex;

/// The cluster's settings, as of the last heartbeat.
#[derive(Default)]
pub(crate) struct ClusterConfig {
    policy: Mutex<Policy>,
    rules: Mutex<CachedBucketRules>,
    keys: Mutex<Keys>,
}

#[derive(Default)]
struct CachedBucketRules {
    stale_read_buckets: HashSet<String>,
    forbidden_buckets: HashSet<String>,
    is_paused: bool,
}

#[derive(Default)]
struct Keys {
    revision: u64,
    by_id: HashMap<String, Arc<AccessKey>>,
}

impl ClusterConfig {
    pub(crate) fn policy(&self) -> Policy {
        *self.policy.lock()
    }

    pub(crate) fn timing(&self) -> Timing {
        self.policy.lock().timing
    }

    pub(crate) fn key(&self, id: &str) -> Option<Arc<AccessKey>> {
        self.keys.lock().by_id.get(id).cloned()
    }

    /// This rises whenever a key or a bucket's rules change.
    pub(crate) fn revision(&self) -> u64 {
        self.keys.lock().revision
    }

    pub(crate) fn allows_stale_reads(&self, bucket: &str) -> bool {
        self.rules.lock().stale_read_buckets.contains(bucket)
    }

    /// Whether this node's site may not store the bucket.
    pub(crate) fn forbids(&self, bucket: &str) -> bool {
        self.rules.lock().forbidden_buckets.contains(bucket)
    }

    pub(crate) fn allows_guests(&self, bucket: &str) -> bool {
        let rules = self.rules.lock();
        !rules.is_paused && !rules.forbidden_buckets.contains(bucket)
    }

    pub(crate) fn set_policy(&self, policy: Policy) {
        *self.policy.lock() = policy;
    }

    pub(crate) fn set_paused(&self, is_paused: bool) {
        self.rules.lock().is_paused = is_paused;
    }

    pub(crate) fn set_bucket_rules(&self, stale_reads: Vec<String>, forbidden: Vec<String>) {
        let mut rules = self.rules.lock();
        rules.stale_read_buckets = stale_reads.into_iter().collect();
        rules.forbidden_buckets = forbidden.into_iter().collect();
    }

    /// The bucket rules of `revision` must be set first, since it is reported as applied from now on.
    pub(crate) fn set_keys(&self, revision: u64, keys: Vec<AccessKey>) {
        let by_id = keys.into_iter().map(|key| (key.credential.id.clone(), Arc::new(key)));
        *self.keys.lock() = Keys { revision, by_id: by_id.collect() };
    }
}
