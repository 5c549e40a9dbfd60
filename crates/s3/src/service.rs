//! The way through s3s, and round what it gets wrong.
//!
//! s3s checks a signature and parses the headers in one call, so a header that it would misread can
//! be neither left in nor taken out. Such a request passes through s3s three times:
//!
//! 1. Its head alone, as sent, to check the signature and the key's rights.
//! 2. The whole of it, as sent, to get a body whose frames and digest are checked as it is read.
//! 3. Without its signature or those headers, to be parsed. The operation gets both back.

use std::sync::{Arc, OnceLock};

use http::{
    Extensions, HeaderMap, Method, StatusCode, Uri,
    header::{AUTHORIZATION, CONTENT_TYPE},
};
use isobar_node::Gateway;
use s3s::{
    Body, HttpRequest, HttpResponse, S3Request, S3Response, S3Result,
    access::{S3Access, S3AccessContext},
    config::{S3Config, StaticConfigProvider},
    route::S3Route,
    s3_error,
    service::{S3Service, S3ServiceBuilder},
};

use crate::{
    access::AccessControl,
    body::{XmlBodyDigests, reframed},
    errors::bad_request,
    headers::{self, text},
    hosts::{BucketNames, VirtualHosts},
    metadata,
    operations::Operations,
    original::DispatchFlag,
};

const PAYLOAD: &str = "x-amz-content-sha256";

/// Passes each request through s3s, once or three times.
pub(crate) struct Service {
    direct: S3Service,
    /// This makes the first of the three passes.
    head_check: S3Service,
    /// This makes the second, and hands the request to the third.
    body_check: S3Service,
}

impl Service {
    pub(crate) fn new(gateway: &Gateway) -> Self {
        let unsigned = || {
            let mut config = S3Config::default();
            // Enough for a thousand of the longest keys, escaped.
            config.xml_max_body_size = 8 << 20;
            let mut builder = S3ServiceBuilder::new(Operations(gateway.clone()));
            builder.set_config(Arc::new(StaticConfigProvider::new(Arc::new(config))));
            builder.set_host(VirtualHosts::of(gateway.settings()));
            builder.set_validation(BucketNames);
            builder
        };
        let [direct, mut head_check, mut body_check] = [(); 3].map(|()| {
            let mut builder = unsigned();
            builder.set_auth(AccessControl(gateway.clone()));
            builder.set_access(AccessControl(gateway.clone()));
            builder
        });
        head_check.set_access(HeadCheck(AccessControl(gateway.clone())));
        body_check.set_route(WithoutMetadata(unsigned().build()));
        Self {
            direct: direct.build(),
            head_check: head_check.build(),
            body_check: body_check.build(),
        }
    }

    pub(crate) async fn answer(&self, request: HttpRequest) -> S3Result<HttpResponse> {
        let mut request = bounded(request)?;
        let has_digest = text(request.headers(), PAYLOAD).is_some_and(|digest| digest.len() == 64);
        let dispatched = DispatchFlag::default();
        request.extensions_mut().insert(dispatched.clone());
        let response = if metadata::is_misread_by_s3s(request.headers()) {
            self.in_three_passes(request).await?
        } else {
            call(&self.direct, request).await?
        };
        // s3s reads an XML body itself, and takes the blame for one that is cut short or altered.
        if response.status() != StatusCode::INTERNAL_SERVER_ERROR || dispatched.is_set() {
            Ok(response)
        } else if has_digest {
            Err(bad_request(
                "XAmzContentSHA256Mismatch",
                "The body does not match x-amz-content-sha256",
            ))
        } else {
            Err(s3_error!(IncompleteBody, "The body is malformed, or was cut short"))
        }
    }

    async fn in_three_passes(&self, request: HttpRequest) -> S3Result<HttpResponse> {
        let ((mut head, body), authorized) =
            (request.into_parts(), AuthorizedExtensions::default());
        let mut alone = HttpRequest::from_parts(head.clone(), Body::empty());
        alone.extensions_mut().insert(authorized.clone());
        let refusal = call(&self.head_check, alone).await?;
        let Some(granted) = authorized.0.get() else { return Ok(refusal) };
        head.extensions = granted.clone();
        call(&self.body_check, HttpRequest::from_parts(head, body)).await
    }
}

async fn call(service: &S3Service, request: HttpRequest) -> S3Result<HttpResponse> {
    service.call(request).await.map_err(|error| s3_error!(InternalError, "{error:?}"))
}

/// Keeps s3s from holding a long body in memory.
fn bounded(mut request: HttpRequest) -> S3Result<HttpRequest> {
    // s3s may go by any of the values of a repeated header.
    let begins = |name: &str, start: &str| {
        request.headers().get_all(name).iter().any(|value| {
            let first = value.as_bytes().get(..start.len());
            first.is_some_and(|first| first.eq_ignore_ascii_case(start.as_bytes()))
        })
    };
    let (is_form, is_framed) =
        (begins(CONTENT_TYPE.as_str(), "multipart/form-data"), begins(PAYLOAD, "STREAMING-"));
    if request.method() == Method::POST {
        // s3s would hold the whole file in memory, before any check of a key.
        if is_form {
            return Err(s3_error!(
                NotImplemented,
                "Isobar does not support uploads by form: use a presigned PUT"
            ));
        }
        request = XmlBodyDigests::attach(request);
    }
    Ok(if is_framed { request.map(reframed) } else { request })
}

/// Holds the extensions that [`AccessControl`] has given a request, once it is admitted.
#[derive(Clone, Default)]
struct AuthorizedExtensions(Arc<OnceLock<Extensions>>);

/// Decides on a request, and stops it there.
struct HeadCheck(AccessControl);

#[async_trait::async_trait]
impl S3Access for HeadCheck {
    async fn check(&self, context: &mut S3AccessContext<'_>) -> S3Result<()> {
        self.0.check(context).await?;
        if let Some(authorized) = context.extensions_mut().remove::<AuthorizedExtensions>() {
            authorized.0.get_or_init(|| context.extensions_mut().clone());
        }
        Err(s3_error!(AccessDenied))
    }
}

/// Hands an admitted request to a service that checks no signature.
struct WithoutMetadata(S3Service);

#[async_trait::async_trait]
impl S3Route for WithoutMetadata {
    fn is_match(&self, _: &Method, _: &Uri, _: &HeaderMap, _: &mut Extensions) -> bool {
        true
    }

    async fn call(&self, request: S3Request<Body>) -> S3Result<S3Response<Body>> {
        let mut plain = HttpRequest::default();
        let sent = request.map_input(|body| *plain.body_mut() = body);
        *plain.method_mut() = sent.method.clone();
        *plain.uri_mut() =
            headers::without_parameters(&sent.uri, &["Signature", "X-Amz-Signature"])?;
        *plain.headers_mut() = sent.headers.clone();
        for name in metadata::names(&sent.headers).chain([&AUTHORIZATION]) {
            plain.headers_mut().remove(name);
        }
        *plain.extensions_mut() = sent.extensions.clone();
        plain.extensions_mut().insert(sent);
        let (head, body) = call(&self.0, plain).await?.into_parts();
        Ok(S3Response { status: Some(head.status), ..S3Response::with_headers(body, head.headers) })
    }
}
