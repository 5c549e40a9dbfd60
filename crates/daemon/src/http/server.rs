//! Accepting connections, with TLS or without, and keeping each within bounds.

use std::{
    convert::Infallible,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures::FutureExt;
use http::{HeaderValue, StatusCode, header::CONNECTION};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Semaphore,
};
use tokio_rustls::TlsAcceptor;

use super::handler::{Handler, Request, Response, plain_text};
use crate::{
    Acceptor, ListenError,
    listen::{bind, check_exposure},
    panics::Contained,
    security,
};

/// Further ones wait to be accepted.
const MAX_CONNECTIONS: usize = 4096;

/// A client that sends no request, or takes nothing of an answer, is given this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(10);

/// A port that is bound and not yet served, or nothing if none was asked for.
pub struct Listener(pub(crate) Option<(Acceptor, Option<TlsAcceptor>)>);

/// What an operator can set on an HTTP port.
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

    /// Finds what is wrong with the settings in `table`, without binding. The last two arguments are the daemon's.
    pub fn check(
        &self,
        table: &str,
        tls_dir: Option<&Path>,
        insecure: bool,
    ) -> Result<Option<TlsAcceptor>, ListenError> {
        let tls = self.certified_by(tls_dir).map(security::https).transpose()?;
        let may_be_exposed = tls.is_some() || insecure || self.insecure;
        check_exposure(&format!("{table}.listen"), self.listen, may_be_exposed)?;
        Ok(tls)
    }
}

impl Listener {
    pub fn bind(
        port: Option<&Port>,
        table: &str,
        tls_dir: Option<&Path>,
        insecure: bool,
    ) -> Result<Self, ListenError> {
        let Some(port) = port else { return Ok(Self(None)) };
        let tls = port.check(table, tls_dir, insecure)?;
        Ok(Self(Some((Acceptor::new(bind(&format!("{table}.listen"), port.listen)?), tls))))
    }

    /// Returns once `stop` is ready and the requests in flight have been answered.
    pub async fn serve(self, handler: Arc<dyn Handler>, stop: impl Future<Output = ()>) {
        let Some((mut listener, tls)) = self.0 else { return };
        let (open, places) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
        let accept = async {
            while let Ok(place) = places.clone().acquire_owned().await {
                let socket = listener.accept().await;
                let connection = connect(socket, tls.clone(), handler.clone(), open.watcher());
                // A panic in the body of an answer can only be told by cutting the connection short.
                tokio::spawn(Contained::new(connection.boxed()).map(|_| drop(place)));
            }
        };
        tokio::select! {
            () = accept => {}
            () = stop => {}
        }
        drop(listener);
        open.shutdown().await;
    }
}

async fn connect(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    handler: Arc<dyn Handler>,
    watcher: Watcher,
) -> std::io::Result<()> {
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(IDLE_TIMEOUT))?;
    match tls {
        None => converse(socket, handler, watcher).await,
        Some(tls) => {
            let secured = tokio::time::timeout(HANDSHAKE_LIMIT, tls.accept(socket)).await??;
            converse(secured, handler, watcher).await
        }
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    handler: Arc<dyn Handler>,
    watcher: Watcher,
) -> std::io::Result<()> {
    let service =
        service_fn(move |request| answer(handler.clone(), request).map(Ok::<_, Infallible>));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        .serve_connection(TokioIo::new(stream), service);
    watcher.watch(connection).await.map_err(std::io::Error::other)
}

async fn answer(handler: Arc<dyn Handler>, request: Request) -> Response {
    let work = std::pin::pin!(async { handler.handle(request).await });
    Contained::new(work).await.unwrap_or_else(|panicked| {
        let mut response = plain_text(StatusCode::INTERNAL_SERVER_ERROR, &panicked.to_string());
        // How much of the request's body has been read is unknown.
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        response
    })
}
