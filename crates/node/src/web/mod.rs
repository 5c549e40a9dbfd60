//! The node's HTTP port: probes, metrics, and a read-only page that shows the cluster.

use std::sync::Arc;

use futures::future::BoxFuture;
use http::{
    HeaderMap, HeaderValue, StatusCode,
    header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS},
};
use isobar_daemon::{
    auth::AuthError,
    http::{Handler, Probed, Request, Response, plain_text, probe, respond},
};
use isobar_proto::v1;
use isobar_types::{Label, Right};
use prometheus_client::registry::Registry;

use crate::{
    auth::Authenticator,
    cluster::Lease,
    error::CallError,
    limits::Limits,
    metrics::Metrics,
    rounds::RoundsState,
    rpc::{CoordinatorClient, RetryPolicy},
};

/// Names are anybody's text. The script never makes markup of them, and this would stop it if it did.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'";

/// Answers the requests at the node's HTTP port.
pub(crate) struct WebHandler {
    pub(crate) name: Label,
    pub(crate) auth: Arc<Authenticator>,
    pub(crate) coordinator: Arc<CoordinatorClient>,
    pub(crate) lease: Arc<Lease>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) rounds: Arc<RoundsState>,
}

impl Probed for WebHandler {
    fn unready_reason(&self) -> Option<&'static str> {
        (!self.lease.is_held()).then_some("out of touch with the coordinator")
    }

    async fn authorize_observer(&self, headers: &HeaderMap) -> Result<(), AuthError> {
        self.auth.caller(headers)?.require(Right::Read, None)
    }

    fn metrics(&self) -> &Registry {
        self.metrics.ready.set(self.unready_reason().is_none().into());
        self.metrics.record_rounds(self.rounds.convergence(), self.rounds.progress().iter());
        &self.metrics.registry
    }
}

impl Handler for WebHandler {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response> {
        Box::pin(async move {
            let (request, _) = request.into_parts();
            let mut response = match probe(&*self, &request).await {
                Some(response) => response,
                None => self.page(request.uri.path()).await,
            };
            for (name, value) in [
                (CONTENT_SECURITY_POLICY, POLICY),
                (X_CONTENT_TYPE_OPTIONS, "nosniff"),
                (CACHE_CONTROL, "no-store"),
            ] {
                response.headers_mut().insert(name, HeaderValue::from_static(value));
            }
            response
        })
    }
}

impl WebHandler {
    async fn page(&self, path: &str) -> Response {
        let (content_type, text) = match path {
            "/" => ("text/html; charset=utf-8", include_str!("index.html")),
            "/page.css" => ("text/css; charset=utf-8", include_str!("page.css")),
            "/page.js" => ("text/javascript; charset=utf-8", include_str!("page.js")),
            "/internal/view" => {
                return self.view().await.unwrap_or_else(|error| {
                    plain_text(StatusCode::SERVICE_UNAVAILABLE, &error.to_string())
                });
            }
            _ => return plain_text(StatusCode::NOT_FOUND, "there is no such page: try /"),
        };
        respond(StatusCode::OK, content_type, text)
    }

    /// Only the page reads this, so its shape may change.
    async fn view(&self) -> Result<Response, CallError> {
        let _admitted = self.limits.admit().map_err(CallError::of)?;
        let (status, activity) = tokio::try_join!(
            self.coordinator.call_admin(RetryPolicy::USUAL, |mut client| async move {
                client.get_status(v1::Empty {}).await
            }),
            self.coordinator.call_admin(RetryPolicy::USUAL, |mut client| async move {
                client.get_activity(v1::Empty {}).await
            }),
        )?;
        let view = serde_json::json!({"node": self.name, "status": status, "activity": activity});
        Ok(respond(StatusCode::OK, "application/json", view.to_string()))
    }
}
