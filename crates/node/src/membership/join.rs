//! Asking the coordinator for a session.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use isobar_proto::{Address, Malformed, required, v1};
use isobar_store::{Identity, Store};
use isobar_types::{ClusterId, DiskId, Timing, random_id};
use tracing::warn;

use crate::{
    cluster::{ClusterConfig, SessionInfo, SessionTracker},
    error::{CallError, Classified, ErrorKind},
    rpc::{CoordinatorClient, RetryPolicy},
    settings::Settings,
    storage::Disk,
};

/// A node's own last process may still be counted as running for this long.
const NAME_CLASH_WAIT: Duration = Timing::MAX_LEASE.saturating_add(Duration::from_secs(2));

/// What this process answers when the coordinator asks who is at an address. A clone has the same
/// disk and another token.
pub(crate) struct ProcessIdentity {
    disk: DiskId,
    token: AtomicU64,
}

/// Joins the cluster under the identity of the data folder.
pub(crate) struct Joiner {
    pub(crate) address: Address,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) coordinator: Arc<CoordinatorClient>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) process: Arc<ProcessIdentity>,
    pub(crate) session: Arc<SessionTracker>,
    pub(crate) settings: Arc<Settings>,
}

impl ProcessIdentity {
    pub(crate) fn new(disk: DiskId) -> Self {
        Self { disk, token: random_id().into() }
    }

    pub(crate) fn to_wire(&self) -> v1::Identity {
        v1::Identity { disk: self.disk.0, token: self.token.load(Relaxed) }
    }
}

impl Joiner {
    /// Fails only with a refusal that is final.
    pub(super) async fn join_when_possible(
        &self,
        identity: &Identity,
    ) -> Result<SessionInfo, CallError> {
        let (mut first_clash, mut last_kind) = (None, None);
        self.process.token.store(random_id(), Relaxed);
        loop {
            let error = match self.join(identity).await {
                Ok(info) => return Ok(info),
                Err(error) => error,
            };
            let is_final = match error.kind() {
                ErrorKind::AlreadyExists => {
                    first_clash.get_or_insert_with(Instant::now).elapsed() > NAME_CLASH_WAIT
                }
                kind => matches!(kind, ErrorKind::Denied | ErrorKind::Unauthenticated),
            };
            if is_final {
                return Err(error);
            }
            if last_kind.replace(error.kind()) != Some(error.kind()) {
                warn!(error = error.to_string(), "cannot join yet");
            }
            tokio::time::sleep(self.config.timing().heartbeat).await;
        }
    }

    /// Notes in a new folder whose it is. No other is written, so that a node whose disk is sick can still join.
    pub(super) async fn claim_folder(
        &self,
        identity: &mut Identity,
        cluster: ClusterId,
    ) -> Result<(), isobar_store::Error> {
        if identity.cluster.is_some() {
            return Ok(());
        }
        (identity.cluster, identity.node) = (Some(cluster), Some(self.settings.name.clone()));
        let identity = identity.clone();
        self.disk.with_store(move |store| store.set_identity(&identity)).await
    }

    async fn join(&self, identity: &Identity) -> Result<SessionInfo, CallError> {
        let (stored, mount) =
            self.disk.with_store(|store: &Store| (store.checkpoint(), store.mount())).await;
        let checkpoint = self.session.current().map(SessionInfo::checkpoint).ok().or(stored);
        let request = &v1::JoinRequest {
            last_session: checkpoint.map(|checkpoint| checkpoint.session.into()),
            position: checkpoint.map(|checkpoint| checkpoint.position.into()),
            token: self.process.token.load(Relaxed),
            mount: mount.map(Into::into),
            allow_unmounted: self.settings.allow_unmounted,
            cluster: identity.cluster.map(|cluster| cluster.0),
            disk: identity.disk.0,
            name: self.settings.name.to_string(),
            site: self.settings.site().to_string(),
            address: self.address.to_string(),
        };
        let joined = self.coordinator.call(RetryPolicy::USUAL, |mut client| async move {
            client.join(request.clone()).await
        });
        let caller = joined.await?.caller.ok_or(Malformed::Field("caller"))?;
        Ok(SessionInfo {
            cluster: ClusterId(caller.cluster),
            session: required(caller.session, "session")?,
            position: required(caller.position, "position")?,
        })
    }
}
