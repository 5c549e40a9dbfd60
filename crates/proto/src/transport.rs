//! Sockets, set up the same way at both ends of every link.

use std::{
    collections::HashMap,
    convert::Infallible,
    error::Error,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tonic::{
    Response, Status,
    service::{Routes, interceptor::InterceptedService},
    transport::{self, Channel, ClientTlsConfig, Endpoint, Server},
};

use crate::{
    Acceptor, Address, RequestId,
    security::{Guard, Security, SecurityError},
};

/// Enough to keep a link of 100 ms busy at about a gigabit.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 256 << 10;
const MAX_STREAMS: u32 = 1024;
const BACKLOG: u32 = 1024;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(15);

pub fn endpoint(
    address: &Address,
    tls: Option<ClientTlsConfig>,
) -> Result<Endpoint, transport::Error> {
    let endpoint =
        Endpoint::from_shared(address.url(if tls.is_some() { "https" } else { "http" }))?
            .tcp_nodelay(true)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
            .keep_alive_timeout(KEEP_ALIVE_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(endpoint, Endpoint::tls_config)
}

pub fn server(security: &Security) -> Result<Server, transport::Error> {
    let server = Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(MAX_STREAMS);
    security.serving().into_iter().try_fold(server, Server::tls_config)
}

/// Lets tools such as grpcurl find out what a daemon serves, by either version of the protocol.
pub fn reflection(services: &[&str]) -> Routes {
    let builder = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(include_bytes!(concat!(
                env!("OUT_DIR"),
                "/descriptors.bin"
            )))
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            .with_service_name("grpc.health.v1.Health");
        services
            .iter()
            .fold(builder, |builder, name| builder.with_service_name(format!("isobar.v1.{name}")))
    };
    let valid = "the descriptors were compiled with the binary";
    Routes::new(builder().build_v1().expect(valid))
        .add_service(builder().build_v1alpha().expect(valid))
}

/// The first of each is the name of a setting.
#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error(
        "`{0}` is {1}, which other hosts can reach, and there is no `tls_dir`: make one with `isobar init`, or set `insecure = true` if you trust the whole network"
    )]
    Exposed(String, SocketAddr),
    #[error("cannot listen on {1}: {2}. Stop what is using it, or change `{0}`")]
    Bind(String, SocketAddr, std::io::Error),
    #[error(transparent)]
    Security(#[from] SecurityError),
}

pub fn check_exposure(
    setting: &str,
    address: SocketAddr,
    is_allowed: bool,
) -> Result<(), ListenError> {
    if is_allowed || address.ip().is_loopback() {
        Ok(())
    } else {
        Err(ListenError::Exposed(setting.into(), address))
    }
}

/// tonic tries again at once after any error, so it is given none.
type Connections = BoxStream<'static, Result<TcpStream, Infallible>>;

pub fn listen(address: SocketAddr) -> Result<Connections, ListenError> {
    bind("listen", address).map(connections)
}

pub(crate) fn connections(listener: TcpListener) -> Connections {
    let next = |mut acceptor: Acceptor| async { Some((Ok(acceptor.accept().await), acceptor)) };
    stream::unfold(Acceptor::new(listener), next).boxed()
}

/// `[::]` is every interface of either family, even on a host that has no IPv6.
pub(crate) fn bind(setting: &str, address: SocketAddr) -> Result<TcpListener, ListenError> {
    let open = || {
        let is_everywhere = address.ip() == Ipv6Addr::UNSPECIFIED;
        let (socket, address) = match address {
            SocketAddr::V4(_) => (TcpSocket::new_v4()?, address),
            SocketAddr::V6(_) => match TcpSocket::new_v6() {
                Err(_) if is_everywhere => {
                    (TcpSocket::new_v4()?, (Ipv4Addr::UNSPECIFIED, address.port()).into())
                }
                socket => (socket?, address),
            },
        };
        if address.is_ipv6() {
            socket2::SockRef::from(&socket).set_only_v6(false)?;
        }
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    open().map_err(|error| ListenError::Bind(setting.into(), address, error))
}

/// A connection to another daemon, whose calls carry the id of the request that they are made for.
pub type Line = InterceptedService<Channel, Guard>;

/// Reach the daemon that advertises `to` by dialling `via`: a tunnel, a relay or a forwarded port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub to: Address,
    pub via: Address,
}

/// One connection to each daemon, made when first needed and made again when it breaks.
pub struct Dialer {
    routes: Vec<Route>,
    security: Security,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl Dialer {
    /// Addresses that daemons have left behind are shed by starting afresh at this many.
    const MAX_CHANNELS: usize = 4096;

    pub fn new(routes: Vec<Route>, security: Security) -> Self {
        Self { routes, security, channels: Mutex::default() }
    }

    pub fn line(&self, address: &Address) -> Result<Line, Status> {
        Ok(InterceptedService::new(self.channel(address)?, RequestId::attach))
    }

    fn channel(&self, address: &Address) -> Result<Channel, Status> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        if channels.len() >= Self::MAX_CHANNELS {
            channels.clear();
        }
        let via = self
            .routes
            .iter()
            .find(|route| route.to == *address)
            .map_or(address, |route| &route.via);
        let endpoint = endpoint(via, self.security.dialling())
            .map_err(|error| Status::internal(cause(&error)))?;
        Ok(channels.entry(address.clone()).or_insert(endpoint.connect_lazy()).clone())
    }
}

/// Makes a call with a time limit. A broken connection and a missing answer are both `UNAVAILABLE`.
pub async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Status> {
    match tokio::time::timeout(limit, call).await {
        Ok(Ok(response)) => Ok(response.into_inner()),
        Ok(Err(status)) if status.source().is_some() => Err(Status::unavailable(cause(&status))),
        Ok(Err(status)) => Err(status),
        Err(_) => Err(Status::unavailable(format!("no answer in {:.1} s", limit.as_secs_f64()))),
    }
}

/// The innermost cause of an error, which for a connection is the only part that people can use.
pub fn cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
