//! What every daemon answers on its HTTP port: `/healthz`, `/readyz` and `/metrics`.

use base64::prelude::*;
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{ALLOW, AUTHORIZATION, WWW_AUTHENTICATE},
};
use isobar_types::Credential;
use prometheus_client::{encoding::text::encode, registry::Registry};
use tonic::{Code, Status};

use super::{Response, respond, say};

pub trait Probed: Sync {
    /// Why it cannot do its work just now, if it cannot.
    fn obstacle(&self) -> Option<&'static str>;

    /// Whether someone with these headers may look at the whole cluster.
    fn admit_observer(
        &self,
        headers: &HeaderMap,
    ) -> impl Future<Output = Result<(), Status>> + Send;

    /// Up to date.
    fn metrics(&self) -> &Registry;
}

/// `None` for a path that is none of these, whose caller has been admitted.
pub async fn probe(daemon: &impl Probed, request: &http::request::Parts) -> Option<Response> {
    if ![Method::GET, Method::HEAD].contains(&request.method) {
        let mut refusal = say(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
        refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        return Some(refusal);
    }
    Some(match request.uri.path() {
        "/healthz" => say(StatusCode::OK, "ok"),
        "/readyz" => match daemon.obstacle() {
            None => say(StatusCode::OK, "ready"),
            Some(obstacle) => say(StatusCode::SERVICE_UNAVAILABLE, obstacle),
        },
        path => match daemon.admit_observer(&request.headers).await {
            Err(status) => challenge(&status),
            Ok(()) if path == "/metrics" => metrics(daemon.metrics()),
            Ok(()) => return None,
        },
    })
}

/// The key in `Bearer ID:SECRET`, or in what a browser makes of the id as name and the secret as password.
pub fn shown_credential(headers: &HeaderMap) -> Result<Credential, Status> {
    let shown = headers.get(AUTHORIZATION).ok_or_else(|| {
        Status::unauthenticated("this cluster needs an access key: set ISOBAR_KEY or ISOBAR_KEY_FILE, or in a browser give its id as the name and its secret as the password")
    })?;
    let parse = || match shown.to_str().ok()?.split_once(' ')? {
        ("Bearer", key) => key.parse().ok(),
        ("Basic", key) => String::from_utf8(BASE64_STANDARD.decode(key).ok()?).ok()?.parse().ok(),
        _ => None,
    };
    parse().ok_or_else(crate::security::wrong_key)
}

/// A refusal or a failure, in HTTP's terms.
pub fn challenge(status: &Status) -> Response {
    let code = match status.code() {
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut response = say(code, status.message());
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
        Err(error) => say(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn shown(value: &str) -> Result<String, Code> {
        let headers = HeaderMap::from_iter([(AUTHORIZATION, value.as_bytes().try_into().unwrap())]);
        shown_credential(&headers).map(|key| key.reveal()).map_err(|status| status.code())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_key_is_read_under_either_scheme_and_no_other(
            key in "[a-zA-Z0-9]{1,20}:[a-zA-Z0-9]{1,46}",
            junk in "[!#é:]",
            scheme in "[a-z]{0,4}",
        ) {
            let spellings = |key: &str| [format!("Bearer {key}"), format!("Basic {}", BASE64_STANDARD.encode(key))];
            for value in spellings(&key) {
                prop_assert_eq!(shown(&value), Ok(key.clone()));
            }
            for value in spellings(&format!("{key}{junk}")).into_iter().chain([format!("{scheme} {key}")]) {
                prop_assert_eq!(shown(&value), Err(Code::Unauthenticated));
            }
        }
    }
}
