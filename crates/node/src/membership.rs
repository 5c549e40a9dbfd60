//! Joining the cluster, and joining again whenever a session ends.

use std::time::{Duration, Instant};

use isobar_proto::{Address, Malformed, required, v1};
use isobar_store::{Identity, Store};
use isobar_types::{ClusterId, Timing, random_id};
use tonic::{Code, Status};
use tracing::{info, warn};

use crate::{Error, Node, coordinator::Patience, ledger::Standing};

/// A node's own last process may still be counted as running for this long.
const NAME_CLASH_WAIT: Duration = Timing::MAX_LEASE.saturating_add(Duration::from_secs(2));

impl Node {
    /// Ends only when the node has been drained, or the cluster will not have it.
    pub(crate) async fn stay_in_touch(
        &self,
        mut identity: Identity,
        address: Address,
    ) -> Result<(), Error> {
        let started = Instant::now();
        loop {
            let standing = match self.join_when_possible(&identity, &address).await {
                Ok(standing) => standing,
                Err(refusal) if refusal.code() != Code::Unauthenticated => {
                    return Err(Error::Refused(refusal.message().into()));
                }
                Err(refusal) if self.ledger.standing().is_err() => {
                    return Err(Error::Removed(refusal.message().into()));
                }
                Err(_removed_while_running) => break,
            };
            // Only the first time, so that a node whose disk is sick can still join again.
            if identity.cluster.is_none() {
                (identity.cluster, identity.node) =
                    (Some(standing.cluster), Some(self.settings.name.clone()));
                let saved = self.disk.set_identity(identity.clone()).await;
                saved.map_err(|error| Error::Folder(self.settings.data_dir.clone(), error))?;
            }
            self.ledger.open(standing);
            info!(session = standing.session.number, "joined the cluster");
            self.beat_until_dismissed(started).await;
            warn!("the cluster has ended this node's session");
        }
        info!("drained and removed from the cluster; stopping");
        // Whoever is waiting for the drain may be asking through this very node.
        tokio::time::sleep(self.policy().timing.lease).await;
        Ok(())
    }

    /// Fails only with a refusal that is final.
    async fn join_when_possible(
        &self,
        identity: &Identity,
        address: &Address,
    ) -> Result<Standing, Status> {
        let (mut first_clash, mut last_code) = (None, None);
        self.identity.lock().token = random_id();
        loop {
            let status = match self.join(identity, address).await {
                Ok(standing) => return Ok(standing),
                Err(status) => status,
            };
            let is_final = match status.code() {
                Code::AlreadyExists => {
                    first_clash.get_or_insert_with(Instant::now).elapsed() > NAME_CLASH_WAIT
                }
                code => matches!(code, Code::PermissionDenied | Code::Unauthenticated),
            };
            if is_final {
                return Err(status);
            }
            if last_code.replace(status.code()) != Some(status.code()) {
                warn!(error = status.message(), "cannot join yet");
            }
            tokio::time::sleep(self.policy().timing.heartbeat).await;
        }
    }

    async fn join(&self, identity: &Identity, address: &Address) -> Result<Standing, Status> {
        let (stored, mount) =
            self.disk.with_store(|store: &Store| (store.checkpoint(), store.mount())).await;
        let checkpoint = self.ledger.standing().map(Standing::checkpoint).ok().or(stored);
        let token = self.identity.lock().token;
        let request = || v1::JoinRequest {
            last_session: checkpoint.map(|checkpoint| checkpoint.session.into()),
            position: checkpoint.map(|checkpoint| checkpoint.position.into()),
            token,
            mount: mount.clone().map(Into::into),
            allow_unmounted: self.settings.allow_unmounted,
            cluster: identity.cluster.map(|cluster| cluster.0),
            disk: identity.disk.0,
            name: self.settings.name.to_string(),
            site: self.settings.site().to_string(),
            address: address.to_string(),
        };
        let joined = self
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.join(request()).await });
        let caller = joined.await?.caller.ok_or(Malformed::Field("caller"))?;
        Ok(Standing {
            cluster: ClusterId(caller.cluster),
            session: required(caller.session, "session")?,
            position: required(caller.position, "position")?,
        })
    }
}
