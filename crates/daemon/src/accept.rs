//! Accepting connections, also while the process has no file descriptor to spare.

use std::{
    io::ErrorKind,
    time::{Duration, Instant},
};

use tokio::net::{TcpListener, TcpStream};
use tracing::warn;

const PAUSE: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// A listener that waits out its errors.
pub struct Acceptor {
    listener: TcpListener,
    warned: Option<Instant>,
}

impl Acceptor {
    pub fn new(listener: TcpListener) -> Self {
        Self { listener, warned: None }
    }

    /// The next connection, with Nagle's algorithm off. Dropping the future loses none.
    pub async fn accept(&mut self) -> TcpStream {
        loop {
            match self.listener.accept().await {
                Ok((socket, _)) if socket.set_nodelay(true).is_ok() => return socket,
                // These two concern one connection, which has left the queue.
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                // The connection stays in the queue, so trying again at once would fail at once.
                Err(error) => {
                    if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
                        self.warned = Some(Instant::now());
                        let listen = self.listener.local_addr().ok().map(tracing::field::display);
                        warn!(listen, %error, "cannot accept connections for now");
                    }
                    tokio::time::sleep(PAUSE).await;
                }
            }
        }
    }
}
