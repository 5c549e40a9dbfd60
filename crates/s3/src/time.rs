//! Times as S3 shows them.

use std::time::{Duration, SystemTime};

use s3s::dto::Timestamp;

/// Drops the milliseconds, so that listings and headers agree.
pub(crate) fn timestamp(unix_ms: u64) -> Timestamp {
    (SystemTime::UNIX_EPOCH + Duration::from_secs(unix_ms / 1000)).into()
}
