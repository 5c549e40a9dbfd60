//! Staying in the cluster: joining it, sending heartbeats, and joining again whenever a session ends.
//!
//! Joins and heartbeats are in wire types here, since their only job is to fill and empty messages.

mod heartbeat;
mod join;
mod report;
mod update;

use std::{sync::Arc, time::Instant};

use isobar_store::Identity;
use tracing::{info, warn};

pub(crate) use self::{
    heartbeat::HeartbeatLoop,
    join::{Joiner, ProcessIdentity},
    report::StatusReporter,
    update::ClusterUpdater,
};
use crate::{
    cluster::{ClusterConfig, SessionTracker},
    error::{CallError, Classified, ErrorKind},
};

/// Opens one session after another, and keeps each alive with heartbeats.
pub(crate) struct Membership {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) heartbeats: HeartbeatLoop,
    pub(crate) joiner: Joiner,
    pub(crate) session: Arc<SessionTracker>,
}

/// Why the node cannot be a member.
pub(crate) enum MembershipError {
    Refused(CallError),
    /// It was removed from the cluster before this start.
    Removed(CallError),
    Folder(isobar_store::Error),
}

impl Membership {
    /// Ends only when the node has been drained, or the cluster will not have it.
    pub(crate) async fn run(self, mut identity: Identity) -> Result<(), MembershipError> {
        let started = Instant::now();
        loop {
            let info = match self.joiner.join_when_possible(&identity).await {
                Ok(info) => info,
                Err(refusal) if refusal.kind() != ErrorKind::Unauthenticated => {
                    return Err(MembershipError::Refused(refusal));
                }
                Err(refusal) if self.session.current().is_err() => {
                    return Err(MembershipError::Removed(refusal));
                }
                Err(_removed_while_running) => break,
            };
            self.joiner
                .claim_folder(&mut identity, info.cluster)
                .await
                .map_err(MembershipError::Folder)?;
            self.session.open(info);
            info!(session = info.session.number, "joined the cluster");
            self.heartbeats.until_session_ends(started).await;
            warn!("the cluster has ended this node's session");
        }
        info!("drained and removed from the cluster; stopping");
        // Whoever is waiting for the drain may be asking through this very node.
        tokio::time::sleep(self.config.timing().lease).await;
        Ok(())
    }
}
