//! Where a daemon is reached.

use std::{fmt, net::SocketAddr, str::FromStr};

use serde::{Deserialize, Serialize};
use tonic::codegen::http::uri::Authority;

/// `HOST:PORT`, where the host is a name or an IP address.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address(Authority);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an address: write HOST:PORT, such as 127.0.0.1:7100")]
pub struct BadAddress(String);

impl Address {
    pub(crate) fn url(&self, scheme: &str) -> String {
        format!("{scheme}://{self}")
    }

    /// Without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.0.host().trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.0.port_u16().unwrap_or_default()
    }
}

impl FromStr for Address {
    type Err = BadAddress;

    fn from_str(text: &str) -> Result<Self, BadAddress> {
        (text.parse::<Authority>().ok())
            .filter(|authority| {
                authority.port_u16().is_some()
                    && !authority.host().is_empty()
                    && !text.contains('@')
            })
            .map(Self)
            .ok_or_else(|| BadAddress(text.into()))
    }
}

impl TryFrom<String> for Address {
    type Error = BadAddress;

    fn try_from(text: String) -> Result<Self, BadAddress> {
        text.parse()
    }
}

impl TryFrom<SocketAddr> for Address {
    type Error = BadAddress;

    fn try_from(socket: SocketAddr) -> Result<Self, BadAddress> {
        socket.to_string().parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_host_and_a_port_and_nothing_else() {
        for good in ["localhost:7100", "127.0.0.1:1", "[::1]:7100"] {
            assert_eq!(good.parse::<Address>().unwrap().to_string(), good);
        }
        for bad in
            ["", "localhost", ":7100", "localhost:99999", "http://localhost:7100", "me@localhost:1"]
        {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }
}
