//! Distance on one machine: a TCP relay that holds back everything it carries.

use std::{net::SocketAddr, time::Duration};

use bytes::BytesMut;
use isobar_daemon::Acceptor;
use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::mpsc,
    time::Instant,
};

const READ_BYTES: usize = 64 << 10;

/// With [`READ_BYTES`], this bounds what is on its way in one direction of one connection.
const PIECES_IN_FLIGHT: usize = 256;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    listen: SocketAddr,
    target: SocketAddr,
    #[arg(value_parser = humantime::parse_duration)]
    delay: Duration,
}

pub(crate) async fn run(Arguments { listen, target, delay }: Arguments) -> io::Result<()> {
    serve(TcpListener::bind(listen).await?, target, delay).await;
    Ok(())
}

pub(super) async fn serve(listener: TcpListener, target: SocketAddr, delay: Duration) {
    let mut acceptor = Acceptor::new(listener);
    loop {
        tokio::spawn(connect(acceptor.accept().await, target, delay));
    }
}

async fn connect(mut near: TcpStream, target: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut far = TcpStream::connect(target).await?;
    far.set_nodelay(true)?;
    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
    tokio::try_join!(forward(from_near, to_far, delay), forward(from_far, to_near, delay)).map(drop)
}

async fn forward(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, delay: Duration) -> io::Result<()> {
    let (sender, mut receiver) = mpsc::channel(PIECES_IN_FLIGHT);
    let receive = async move {
        let mut buffer = BytesMut::with_capacity(READ_BYTES);
        while from.read_buf(&mut buffer).await? > 0
            && sender.send((Instant::now() + delay, buffer.split())).await.is_ok()
        {
            if buffer.capacity() < READ_BYTES / 4 {
                buffer.reserve(READ_BYTES);
            }
        }
        Ok(())
    };
    let deliver = async move {
        while let Some((due, piece)) = receiver.recv().await {
            tokio::time::sleep_until(due).await;
            to.write_all(&piece).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(receive, deliver).map(drop)
}
