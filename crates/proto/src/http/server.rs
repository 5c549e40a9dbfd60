//! Accepting connections, with TLS or without, and keeping each within bounds.

use std::{convert::Infallible, path::Path, sync::Arc, time::Duration};

use futures::FutureExt;
use http::{HeaderValue, StatusCode, header::CONNECTION};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Semaphore,
};
use tokio_rustls::TlsAcceptor;

use super::{Handler, Port, Request, Response, say};
use crate::{
    Acceptor, ListenError,
    panics::Contained,
    security,
    transport::{bind, check_exposure},
};

/// Further ones wait to be accepted.
const MAX_CONNECTIONS: usize = 4096;

/// For a client that sends no request, or takes nothing of an answer.
const PATIENCE: Duration = Duration::from_secs(60);
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(10);

/// A port that is bound and not yet served, or nothing if none was asked for.
pub struct Listener(pub(crate) Option<(Acceptor, Option<TlsAcceptor>)>);

impl Port {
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
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(PATIENCE))?;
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
        .header_read_timeout(PATIENCE)
        .serve_connection(TokioIo::new(stream), service);
    watcher.watch(connection).await.map_err(std::io::Error::other)
}

async fn answer(handler: Arc<dyn Handler>, request: Request) -> Response {
    let work = std::pin::pin!(async { handler.handle(request).await });
    Contained::new(work).await.unwrap_or_else(|panicked| {
        let mut response = say(StatusCode::INTERNAL_SERVER_ERROR, &panicked.to_string());
        // How much of the request's body has been read is unknown.
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        response
    })
}
