//! One log line for each request, under the id that every daemon knows it by.

use std::{
    fmt,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use futures::{FutureExt, future::BoxFuture};
use isobar_proto::{RequestId, request::HEADER};
use tonic::{Code, Status, body::Body};
use tower::Service;
use tracing::{debug, info, warn};

use crate::panics::{Contained, contain};

/// `is_failure` means that the cluster has let a client down.
pub fn log_request(
    id: &RequestId,
    call: impl fmt::Display,
    outcome: impl fmt::Display,
    took: Duration,
    is_failure: bool,
) {
    let took_ms = took.as_micros() as f64 / 1e3;
    if is_failure {
        warn!(request = %id, %call, %outcome, took_ms, "request failed");
    } else if id.is_followed() {
        info!(request = %id, %call, %outcome, took_ms, "request answered");
    } else {
        debug!(request = %id, %call, %outcome, took_ms, "request answered");
    }
}

/// A gRPC server that logs each call made for a client, passes its id on, and keeps a panic to its call.
#[derive(Clone)]
pub struct Logged<S> {
    pub server: S,
    /// A node is told here whether each call that comes straight from a client has failed.
    pub on_client_call: Option<std::sync::Arc<dyn Fn(bool) + Send + Sync>>,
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
        let observer = self.on_client_call.clone().filter(|_| is_for_clients);
        let id = match observer {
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
            log_request(
                &id,
                call,
                status.message(),
                began.elapsed(),
                is_failure && observer.is_some(),
            );
            if let Some(observe) = observer {
                observe(is_failure);
                response.headers_mut().insert(HEADER, id.header_value());
            }
            Ok(response)
        })
        .boxed()
    }
}
