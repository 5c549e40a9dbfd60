//! The one account that owns everything, and its usual region.

/// A bucket is in this region unless it was given another. Requests may be signed for any.
pub(crate) const REGION: &str = "us-east-1";

/// Every key belongs to this account.
pub(crate) const OWNER: &str = "isobar";
