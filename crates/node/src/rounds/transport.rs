//! What the rounds send to other nodes. `rpc` carries it over gRPC.

use std::time::Duration;

use async_trait::async_trait;
use isobar_placement::Announcement;
use isobar_types::NodeId;

use crate::error::CallError;

/// Carries pings and announcements to one peer at a time.
#[async_trait]
pub(crate) trait RoundsTransport: Send + Sync {
    /// `sample` is the last round trip to that peer, which it uses too.
    async fn ping(&self, node: NodeId, sample: Option<Duration>) -> Result<(), CallError>;

    async fn announce(&self, node: NodeId, announcement: &Announcement) -> Result<(), CallError>;
}
