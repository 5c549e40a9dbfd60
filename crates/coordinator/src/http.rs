//! The coordinator's probes and metrics. What concerns the whole cluster is in every node's.

use std::sync::Arc;

use futures::future::BoxFuture;
use http::{HeaderMap, StatusCode};
use isobar_catalog::View;
use isobar_daemon::{
    auth::{AuthError, credential, require},
    http::{Handler, Probed, Request, Response, plain_text, probe},
};
use isobar_types::Right;
use prometheus_client::{metrics::gauge::Gauge, registry::Registry};

use crate::raft::Consensus;

/// Answers on the coordinator's HTTP port.
pub(crate) struct Probes {
    consensus: Consensus,
    needs_keys: bool,
    registry: Registry,
    leads: Gauge,
    has_leader: Gauge,
    applied: Gauge,
}

impl Probes {
    pub(crate) fn new(consensus: Consensus, needs_keys: bool) -> Self {
        let mut registry = Registry::with_prefix("isobar_coordinator");
        let [leads, has_leader, applied] = [
            ("leads", "Whether this coordinator is the leader"),
            ("has_leader", "Whether it knows of a leader"),
            ("applied_entries", "How far into the log its catalog is"),
        ]
        .map(|(name, help)| {
            let gauge = Gauge::default();
            registry.register(name, help, gauge.clone());
            gauge
        });
        Self { consensus, needs_keys, registry, leads, has_leader, applied }
    }
}

impl Probed for Probes {
    fn unready_reason(&self) -> Option<&'static str> {
        (!self.consensus.knows_a_leader()).then_some("no coordinator leads a majority")
    }

    async fn authorize_observer(&self, headers: &HeaderMap) -> Result<(), AuthError> {
        if !self.needs_keys {
            return Ok(());
        }
        let shown = credential(headers)?;
        let keys = self.consensus.read(View::keys).await;
        let keys = keys.map_err(|error| AuthError::Unavailable(error.to_string()))?;
        require(
            keys.iter().find(|key| key.credential == shown).ok_or(AuthError::WrongKey)?,
            Right::Read,
            None,
        )
    }

    fn metrics(&self) -> &Registry {
        self.leads.set(self.consensus.seems_to_lead().into());
        self.has_leader.set(self.consensus.knows_a_leader().into());
        self.applied.set(self.consensus.applied_index() as i64);
        &self.registry
    }
}

impl Handler for Probes {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response> {
        Box::pin(async move {
            let elsewhere = || {
                plain_text(
                    StatusCode::NOT_FOUND,
                    "this is a coordinator: the web page is on every node",
                )
            };
            probe(&*self, &request.into_parts().0).await.unwrap_or_else(elsewhere)
        })
    }
}
