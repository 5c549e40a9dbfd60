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
        let written = text.rsplit_once(':').map_or("", |(host, _port)| host);
        let bare =
            written.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(written);
        // An authority may have a user before its host, and anything after its brackets.
        (text.parse::<Authority>().ok())
            .filter(|authority| authority.port_u16().is_some() && authority.host() == written)
            .filter(|_| !bare.is_empty() && !bare.contains(['[', ']']))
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
    use proptest::prelude::*;

    #[test]
    fn an_address_is_a_host_and_a_port_and_nothing_else() {
        for good in ["localhost:7100", "127.0.0.1:1", "[::1]:7100"] {
            assert_eq!(good.parse::<Address>().unwrap().to_string(), good);
        }
        for bad in [
            "",
            "localhost",
            ":7100",
            "localhost:99999",
            "http://localhost:7100",
            "me@localhost:1",
            "[]:1",
            "[::1]a:1",
        ] {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_name_or_a_socket_gives_its_host_and_port(
            name in "[a-z][a-z0-9.-]{0,20}",
            ip: std::net::IpAddr,
            port: u16,
        ) {
            let named: Address = format!("{name}:{port}").parse().unwrap();
            prop_assert_eq!((named.host(), named.port()), (&*name, port));
            let numbered = Address::try_from(SocketAddr::new(ip, port)).unwrap();
            prop_assert_eq!((numbered.host().parse(), numbered.port()), (Ok(ip), port));
        }

        #[test]
        fn whatever_is_accepted_is_its_host_and_port_and_can_be_dialled(
            text in r"(\[[:1a%]{0,4}\]|[a1.:@/%#? \[\]é]{0,3}){1,2}:[+-]?[0-9]{0,6}",
        ) {
            if let Ok(address) = text.parse::<Address>() {
                let (host, port) = text.rsplit_once(':').unwrap();
                prop_assert!(!address.host().is_empty());
                let bracketed = format!("[{}]", address.host());
                prop_assert!(host == address.host() || host == bracketed);
                prop_assert_eq!(port.parse(), Ok(address.port()));
                prop_assert!(crate::endpoint(&address, None).is_ok());
            }
        }
    }
}
