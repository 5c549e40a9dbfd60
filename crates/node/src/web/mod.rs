//! The node's HTTP port: probes, metrics, and a read-only page that shows the cluster.

use std::{sync::Arc, time::Instant};

use futures::future::BoxFuture;
use http::{
    HeaderMap, HeaderValue, StatusCode,
    header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS},
};
use isobar_proto::{
    http::{Handler, Probed, Request, Response, challenge, probe, respond, say},
    v1,
};
use isobar_types::Right;
use prometheus_client::registry::Registry;
use tonic::Status;

use crate::Node;

/// Names are anybody's text. The script never makes markup of them, and this would stop it if it did.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'";

impl Probed for Node {
    fn obstacle(&self) -> Option<&'static str> {
        let has_lease = self.records.lock().has_lease(Instant::now());
        (!has_lease).then_some("out of touch with the coordinator")
    }

    async fn admit_observer(&self, headers: &HeaderMap) -> Result<(), Status> {
        self.caller(headers)?.require_of_cluster(Right::Read)
    }

    fn metrics(&self) -> &Registry {
        self.metrics.ready.set(self.obstacle().is_none().into());
        let arena = self.arena.lock();
        self.metrics.note_rounds(arena.convergence(), arena.progress());
        &self.metrics.registry
    }
}

impl Handler for Node {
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

impl Node {
    async fn page(&self, path: &str) -> Response {
        let (content_type, text) = match path {
            "/" => ("text/html; charset=utf-8", include_str!("index.html")),
            "/page.css" => ("text/css; charset=utf-8", include_str!("page.css")),
            "/page.js" => ("text/javascript; charset=utf-8", include_str!("page.js")),
            "/internal/view" => {
                return self.view().await.unwrap_or_else(|status| challenge(&status));
            }
            _ => return say(StatusCode::NOT_FOUND, "there is no such page: try /"),
        };
        respond(StatusCode::OK, content_type, text)
    }

    /// Only the page reads this, so its shape may change.
    async fn view(&self) -> Result<Response, Status> {
        let _admitted = self.admit()?;
        let (status, activity) = tokio::try_join!(
            self.administer(|mut client| async move { client.get_status(v1::Empty {}).await }),
            self.administer(|mut client| async move { client.get_activity(v1::Empty {}).await }),
        )?;
        let view =
            serde_json::json!({"node": self.settings.name, "status": status, "activity": activity});
        Ok(respond(StatusCode::OK, "application/json", view.to_string()))
    }
}
