//! The HTTP ports of a daemon: S3, and probes, metrics and the web page.

mod probes;
mod server;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use bytes::Bytes;
use futures::future::BoxFuture;
use http::{HeaderValue, StatusCode, header::CONTENT_TYPE};
use http_body_util::{BodyExt, Full, combinators::UnsyncBoxBody};
use serde::{Deserialize, Serialize};

pub use self::{
    probes::{Probed, challenge, probe, shown_credential},
    server::Listener,
};

pub type Request = http::Request<hyper::body::Incoming>;
pub type Response = http::Response<UnsyncBoxBody<Bytes, std::io::Error>>;

pub trait Handler: Send + Sync + 'static {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response>;
}

/// What an operator can set on one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Port {
    pub listen: SocketAddr,
    /// A certificate and key to use in place of the daemon's.
    pub tls_dir: Option<PathBuf>,
    /// Plain HTTP, as behind a proxy.
    #[serde(default)]
    pub insecure: bool,
}

impl Port {
    pub fn new(listen: SocketAddr) -> Self {
        Self { listen, tls_dir: None, insecure: false }
    }

    /// The folder with its certificate, given the daemon's. `None` for plain HTTP.
    fn certified_by<'a>(&'a self, daemons: Option<&'a Path>) -> Option<&'a Path> {
        self.tls_dir.as_deref().or(daemons).filter(|_| !self.insecure)
    }
}

pub fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response =
        Response::new(Full::new(body.into()).map_err(|never| match never {}).boxed_unsync());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub fn say(status: StatusCode, text: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{text}\n"))
}
