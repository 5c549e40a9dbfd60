//! What every request passes through before and after s3s: limits, its id, and the log.

use std::{sync::Arc, time::Instant};

use futures::future::BoxFuture;
use http::{
    HeaderValue, Method, StatusCode,
    header::{CONNECTION, CONTENT_LENGTH, CONTENT_RANGE, EXPECT},
};
use http_body::Body as _;
use http_body_util::BodyExt;
use isobar_daemon::{
    http::{Handler, Request, Response},
    panics::Contained,
};
use isobar_node::Gateway;
use isobar_proto::{RequestId, request::HEADER};
use s3s::{Body, HttpResponse, S3Error, S3Result, s3_error};

use crate::{errors::failed, service::Service};

/// Answers the requests at the node's S3 port.
pub(crate) struct S3Handler {
    pub(crate) gateway: Gateway,
    pub(crate) service: Service,
}

impl Handler for S3Handler {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response> {
        let (id, began) = (RequestId::for_client(request.headers()), Instant::now());
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let (awaits_continue, is_empty) =
            (request.headers().contains_key(EXPECT), request.body().is_end_stream());
        Box::pin(RequestId::scope(Some(id.clone()), async move {
            let (permit, answer) = match self.gateway.admit() {
                Ok(permit) => (Some(permit), self.answer(request).await),
                Err(busy) => (None, Err(failed(busy))),
            };
            let mut response = answer.or_else(S3Error::to_http_response).unwrap_or_else(|_| {
                let mut bare = HttpResponse::default();
                *bare.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                bare
            });
            if response.status() == StatusCode::OK && response.headers().contains_key(CONTENT_RANGE)
            {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            }

            let status = response.status();
            let explanation =
                if status.is_success() { None } else { sign_error(&mut response, &id) };
            let has_failed = status.is_server_error() && status != StatusCode::NOT_IMPLEMENTED;
            self.gateway.record_request(has_failed);
            // The query is left out, since it may have a signature. Requests that are shed would flood the log.
            isobar_daemon::log_request(
                &id,
                format_args!("S3 {method} {}", uri.path()),
                explanation.as_deref().unwrap_or(status.as_str()),
                began.elapsed(),
                has_failed && permit.is_some(),
            );

            let headers = response.headers_mut();
            headers.insert("x-amz-request-id", id.header_value());
            headers.insert(HEADER, id.header_value());
            // A client that was answered in permit of `100 Continue` may take its next answer for this one.
            if awaits_continue && (is_empty || !status.is_success()) {
                headers.insert(CONNECTION, HeaderValue::from_static("close"));
            }
            let holding = move |frame| {
                let _held_by_the_body = &permit;
                frame
            };
            let length = response.body().size_hint().exact().filter(|_| {
                status != StatusCode::NO_CONTENT
                    && method != Method::HEAD
                    && !status.is_redirection()
            });
            if let Some(length) = length {
                response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
            }
            response
                .map(|body| body.map_frame(holding).map_err(std::io::Error::other).boxed_unsync())
        }))
    }
}

impl S3Handler {
    async fn answer(&self, request: Request) -> S3Result<HttpResponse> {
        // The server would contain a panic too, but not answer it in S3's terms, or count it.
        let answer = Contained::new(Box::pin(self.service.answer(request.map(Body::from)))).await;
        answer.unwrap_or_else(|panicked| Err(s3_error!(InternalError, "{panicked}")))
    }
}

/// Adds the request's id to an error, and returns its message.
fn sign_error(response: &mut HttpResponse, id: &RequestId) -> Option<String> {
    let body = response.body().bytes()?;
    let start = str::from_utf8(&body).ok()?.strip_suffix("</Error>")?;
    *response.body_mut() = format!("{start}<RequestId>{id}</RequestId></Error>").into();
    let element = |name: &str| start.split_once(&format!("<{name}>"))?.1.split('<').next();
    Some(format!("{}: {}", element("Code")?, element("Message").unwrap_or_default().escape_debug()))
}
