//! What the node knows of its cluster. Heartbeats keep it up to date, and every other part reads it.

mod config;
mod heartbeat_signal;
mod lease;
mod peers;
mod session;

use std::sync::Arc;

pub(crate) use self::{
    config::ClusterConfig,
    heartbeat_signal::HeartbeatSignal,
    lease::{Lease, LeaseState},
    peers::{Candidate, PeerInfo, PeerTable, Probe},
    session::{PendingWrite, SessionError, SessionInfo, SessionTracker},
};
use crate::settings::Settings;

/// The handles to this module's parts, from which `wiring` gives each other part those it needs.
#[derive(Clone)]
pub(crate) struct Cluster {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) session: Arc<SessionTracker>,
}

impl Cluster {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (config, heartbeat, lease, session) = Default::default();
        let peers = Arc::new(PeerTable::new(settings.site().clone(), settings.links.clone()));
        Self { config, heartbeat, lease, peers, session }
    }
}
