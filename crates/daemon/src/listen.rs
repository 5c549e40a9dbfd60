//! Listening sockets, and the rule that only loopback may go without TLS.

use std::{
    convert::Infallible,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::{Acceptor, security::SecurityError};

const BACKLOG: u32 = 1024;

/// Why a port could not be opened. The strings are the names of settings.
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
