//! The rules that the node applies without asking, as of its last heartbeat.
//!
//! They are kept by bucket and not with each cached record, so that a change reaches them all at once.

use std::collections::HashSet;

use isobar_proto::v1::heartbeat_response;

#[derive(Default)]
pub(crate) struct LocalRules {
    stale_read_buckets: HashSet<String>,
    forbidden_buckets: HashSet<String>,
    is_paused: bool,
}

impl LocalRules {
    /// `changed` is absent if the buckets' rules are as they were.
    pub(crate) fn hear(&mut self, changed: Option<heartbeat_response::Rules>, is_paused: bool) {
        if let Some(rules) = changed {
            self.stale_read_buckets = rules.stale_read_buckets.into_iter().collect();
            self.forbidden_buckets = rules.forbidden_buckets.into_iter().collect();
        }
        self.is_paused = is_paused;
    }

    pub(crate) fn allows_stale_reads(&self, bucket: &str) -> bool {
        self.stale_read_buckets.contains(bucket)
    }

    /// Whether this node's site may not store the bucket.
    pub(crate) fn forbids(&self, bucket: &str) -> bool {
        self.forbidden_buckets.contains(bucket)
    }

    pub(crate) fn allows_guests(&self, bucket: &str) -> bool {
        !self.is_paused && !self.forbids(bucket)
    }
}
