//! Ports for the daemons of a local cluster.

use std::{
    net::{Ipv4Addr, UdpSocket},
    ops::Range,
};

use anyhow::{Context, Result};
use tokio::net::TcpListener;

/// These lie below the ports of outgoing connections, so a killed daemon can have its own back.
const RANGE: Range<u16> = 10_000..32_768;

/// Finds free TCP ports. One is unbound while its daemon starts or is down, so this holds the UDP
/// port of the same number, which keeps other local clusters from choosing it.
#[derive(Default)]
pub(super) struct PortAllocator(Vec<UdpSocket>);

impl PortAllocator {
    pub(super) async fn claim(&mut self) -> Result<TcpListener> {
        for _ in 0..100 {
            if let Some(listener) = self.try_claim(fastrand::u16(RANGE)).await {
                return Ok(listener);
            }
        }
        None.context("no free port was found on 127.0.0.1")
    }

    async fn try_claim(&mut self, port: u16) -> Option<TcpListener> {
        let claim = UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).ok()?;
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.ok()?;
        self.0.push(claim);
        Some(listener)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_port_stays_claimed_while_nothing_listens_on_it() {
        let mut first = PortAllocator::default();
        let port = first.claim().await.unwrap().local_addr().unwrap().port();
        assert!(PortAllocator::default().try_claim(port).await.is_none());
    }
}
