//! The id by which one client's request is known in every daemon's log.

use std::{
    fmt,
    str::FromStr,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use futures::{FutureExt, future::BoxFuture};
use http::{HeaderMap, HeaderValue};
use tonic::{Code, Status, body::Body};
use tower::Service;
use tracing::{debug, info, warn};

use crate::panics::{Contained, contain};

/// Carries the id of a request that is followed, and of every answer.
pub const HEADER: &str = "x-isobar-request-id";

/// Carries any other request's id from one daemon to the next.
const QUIET_HEADER: &str = "x-isobar-cause";

tokio::task_local! {
    static CURRENT: Option<RequestId>;
}

#[derive(Clone, Debug)]
pub struct RequestId {
    text: HeaderValue,
    /// Its client chose it, and so is waiting to see it in the logs.
    is_followed: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("a request id has up to 64 letters, digits, '-', '_' and '.'")]
pub struct BadRequestId;

impl FromStr for RequestId {
    type Err = BadRequestId;

    fn from_str(text: &str) -> Result<Self, BadRequestId> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let valid = text
            .parse()
            .ok()
            .filter(|_| (1..=64).contains(&text.len()) && text.bytes().all(is_plain));
        valid.map(|text| Self { text, is_followed: true }).ok_or(BadRequestId)
    }
}

impl RequestId {
    /// The one that a client has chosen, or else a new one.
    pub fn for_client(headers: &HeaderMap) -> Self {
        Self::read(headers, HEADER).unwrap_or_else(|| Self {
            text: fastrand::u64(10u64.pow(15)..10u64.pow(16)).into(),
            is_followed: false,
        })
    }

    fn passed_on(headers: &HeaderMap) -> Option<Self> {
        let quiet = || Some(Self { is_followed: false, ..Self::read(headers, QUIET_HEADER)? });
        Self::read(headers, HEADER).or_else(quiet)
    }

    fn read(headers: &HeaderMap, name: &str) -> Option<Self> {
        headers.get(name)?.to_str().ok()?.parse().ok()
    }

    /// Of the request that this task is working for.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    /// Calls that `work` makes carry `id`.
    pub fn scope<F: Future>(id: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(id, work)
    }

    /// An interceptor that puts the current id on an outgoing call.
    pub fn attach(mut request: tonic::Request<()>) -> Result<tonic::Request<()>, Status> {
        if let Some(id) = Self::current()
            && let Ok(text) = id.text.as_bytes().try_into()
        {
            request.metadata_mut().insert(if id.is_followed { HEADER } else { QUIET_HEADER }, text);
        }
        Ok(request)
    }

    pub fn header_value(&self) -> HeaderValue {
        self.text.clone()
    }

    /// `is_failure` means that the cluster has let a client down.
    pub fn log(
        &self,
        call: impl fmt::Display,
        outcome: impl fmt::Display,
        took: Duration,
        is_failure: bool,
    ) {
        let took_ms = took.as_micros() as f64 / 1e3;
        if is_failure {
            warn!(request = %self, %call, %outcome, took_ms, "request failed");
        } else if self.is_followed {
            info!(request = %self, %call, %outcome, took_ms, "request answered");
        } else {
            debug!(request = %self, %call, %outcome, took_ms, "request answered");
        }
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.text.to_str().unwrap_or_default())
    }
}

/// A gRPC server that logs each call made for a client, passes its id on, and keeps a panic to its call.
#[derive(Clone)]
pub struct Logged<S> {
    pub server: S,
    /// On a node, told whether each call that comes straight from a client has failed.
    pub edge: Option<std::sync::Arc<dyn Fn(bool) + Send + Sync>>,
}

impl<S, B> Service<http::Request<B>> for Logged<S>
where
    S: Service<http::Request<B>, Response = http::Response<Body>, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.server.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<B>) -> Self::Future {
        let (uri, began) = (request.uri().clone(), Instant::now());
        let is_for_clients = ["/isobar.v1.Files/", "/isobar.v1.Admin/"]
            .iter()
            .any(|service| uri.path().starts_with(service));
        let edge = self.edge.clone().filter(|_| is_for_clients);
        let id = match edge {
            Some(_) => Some(RequestId::for_client(request.headers())),
            None => RequestId::passed_on(request.headers()),
        };
        let called = contain(|| Contained::new(Box::pin(self.server.call(request))));
        let answer = async {
            match async { called?.await }.await {
                Ok(answer) => Ok(answer?.map(|body| Body::new(Contained::new(body)))),
                Err(panicked) => Ok(Status::from(panicked).into_http()),
            }
        };
        let Some(id) = id else { return answer.boxed() };
        RequestId::scope(Some(id.clone()), async move {
            let mut response = answer.await?;
            let status =
                Status::from_header_map(response.headers()).unwrap_or_else(|| Status::ok("ok"));
            let is_failure =
                matches!(status.code(), Code::Unavailable | Code::Internal | Code::DataLoss);
            let call = uri.path().trim_start_matches("/isobar.v1.");
            id.log(call, status.message(), began.elapsed(), is_failure && edge.is_some());
            if let Some(tell) = edge {
                tell(is_failure);
                response.headers_mut().insert(HEADER, id.header_value());
            }
            Ok(response)
        })
        .boxed()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn headers(value: &[u8]) -> HeaderMap {
        let value = HeaderValue::from_bytes(value).ok();
        value.map(|value| (http::HeaderName::from_static(HEADER), value)).into_iter().collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_chosen_id_is_kept_and_any_id_reaches_the_next_daemon(
            chosen in prop::option::of("[a-zA-Z0-9._-]{1,64}"),
        ) {
            let id = RequestId::for_client(&headers(chosen.as_deref().unwrap_or_default().as_bytes()));
            prop_assert_eq!(id.is_followed.then(|| id.to_string()), chosen);
            let call = CURRENT.sync_scope(Some(id.clone()), || RequestId::attach(tonic::Request::new(())));
            let passed = RequestId::passed_on(call.unwrap().metadata().as_ref()).unwrap();
            prop_assert_eq!((passed.text, passed.is_followed), (id.text, id.is_followed));
        }

        #[test]
        fn an_id_that_could_spoil_a_log_is_replaced(text in "[a-z]{0,3}[^a-zA-Z0-9._-].{0,3}|[a-z]{65,70}") {
            prop_assert!(text.parse::<RequestId>().is_err());
            let id = RequestId::for_client(&headers(text.as_bytes()));
            prop_assert!(!id.is_followed && id.to_string().parse::<u64>().is_ok());
        }
    }
}
