//! How clients connect to the cluster.

use anyhow::{Result, ensure};
use isobar_client::Client;

use crate::host::Host;

/// Holds the certificate and the key, if any, that a client needs in order to connect.
#[derive(Clone)]
pub(crate) enum Access {
    Plain,
    Tls { authority: Vec<u8>, key: String },
}

impl Access {
    pub(crate) async fn connect(&self, host: Host) -> Result<Client> {
        let address = host.address();
        Ok(match self {
            Self::Plain => Client::connect(&address).await?,
            Self::Tls { authority, key } => {
                Client::connect_securely(&address, authority, Some(key)).await?
            }
        })
    }

    /// A run with TLS would show nothing about it if the nodes answered anyone.
    pub(crate) async fn check_enforced(&self, node: Host) -> Result<()> {
        let Self::Tls { authority, .. } = self else { return Ok(()) };
        let keyless = Client::connect_securely(&node.address(), authority, None).await?;
        ensure!(keyless.status().await.is_err(), "{node} answered a client that has no key");
        Ok(())
    }
}
