//! What every daemon answers on its HTTP port: `/healthz`, `/readyz` and `/metrics`.

use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{ALLOW, WWW_AUTHENTICATE},
};
use prometheus_client::{encoding::text::encode, registry::Registry};

use super::handler::{Response, plain_text, respond};
use crate::auth::AuthError;

/// What a daemon must say of itself for the probes to be answered.
pub trait Probed: Sync {
    /// Why it cannot do its work just now, if it cannot.
    fn unready_reason(&self) -> Option<&'static str>;

    /// Whether someone with these headers may look at the whole cluster.
    fn authorize_observer(
        &self,
        headers: &HeaderMap,
    ) -> impl Future<Output = Result<(), AuthError>> + Send;

    /// Brings the metrics up to date, and returns them.
    fn metrics(&self) -> &Registry;
}

/// Returns `None` for any other path, once its caller has been authorized.
pub async fn probe(daemon: &impl Probed, request: &http::request::Parts) -> Option<Response> {
    if ![Method::GET, Method::HEAD].contains(&request.method) {
        let mut refusal = plain_text(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
        refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        return Some(refusal);
    }
    Some(match request.uri.path() {
        "/healthz" => plain_text(StatusCode::OK, "ok"),
        "/readyz" => match daemon.unready_reason() {
            None => plain_text(StatusCode::OK, "ready"),
            Some(unready_reason) => plain_text(StatusCode::SERVICE_UNAVAILABLE, unready_reason),
        },
        path => match daemon.authorize_observer(&request.headers).await {
            Err(error) => refusal(&error),
            Ok(()) if path == "/metrics" => metrics(daemon.metrics()),
            Ok(()) => return None,
        },
    })
}

fn refusal(error: &AuthError) -> Response {
    let code = match error {
        AuthError::MissingKey | AuthError::WrongKey => StatusCode::UNAUTHORIZED,
        AuthError::Denied { .. } => StatusCode::FORBIDDEN,
        AuthError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut response = plain_text(code, &error.to_string());
    if code == StatusCode::UNAUTHORIZED {
        let basic = HeaderValue::from_static("Basic realm=\"Isobar\"");
        response.headers_mut().insert(WWW_AUTHENTICATE, basic);
    }
    response
}

fn metrics(registry: &Registry) -> Response {
    let mut text = String::new();
    match encode(&mut text, registry) {
        Ok(()) => respond(
            StatusCode::OK,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
            text,
        ),
        Err(error) => plain_text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}
