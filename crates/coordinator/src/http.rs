//! The coordinator's probes and metrics. What concerns the whole cluster is in every node's.

use std::sync::Arc;

use futures::future::BoxFuture;
use http::{HeaderMap, StatusCode};
use isobar_catalog::View;
use isobar_proto::{
    http::{Handler, Probed, Request, Response, probe, say, shown_credential},
    security::{require, wrong_key},
};
use isobar_types::Right;
use prometheus_client::{metrics::gauge::Gauge, registry::Registry};
use tonic::Status;

use crate::raft::Consensus;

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
    fn obstacle(&self) -> Option<&'static str> {
        (!self.consensus.knows_a_leader()).then_some("no coordinator leads a majority")
    }

    async fn admit_observer(&self, headers: &HeaderMap) -> Result<(), Status> {
        if !self.needs_keys {
            return Ok(());
        }
        let shown = shown_credential(headers)?;
        let keys = self.consensus.read(View::keys).await?;
        require(
            keys.iter().find(|key| key.credential == shown).ok_or_else(wrong_key)?,
            Right::Read,
            None,
        )
    }

    fn metrics(&self) -> &Registry {
        self.leads.set(self.consensus.seems_to_lead().into());
        self.has_leader.set(self.consensus.knows_a_leader().into());
        self.applied.set(self.consensus.position() as i64);
        &self.registry
    }
}

impl Handler for Probes {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response> {
        Box::pin(async move {
            let elsewhere = || {
                say(StatusCode::NOT_FOUND, "this is a coordinator: the web page is on every node")
            };
            probe(&*self, &request.into_parts().0).await.unwrap_or_else(elsewhere)
        })
    }
}
