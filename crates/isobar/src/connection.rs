//! How client commands reach a node.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use isobar_client::Client;

#[derive(clap::Args)]
#[command(next_help_heading = "Options of client commands")]
pub(crate) struct ConnectionArguments {
    /// The node to talk to. Reads and writes count as demand there
    #[arg(
        long,
        global = true,
        env = "ISOBAR_NODE",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:7100"
    )]
    node: String,
    /// The cluster's ca.pem, if it uses TLS
    #[arg(long, global = true, env = "ISOBAR_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A file with an access key in it. The key can also be given in ISOBAR_KEY, which wins
    #[arg(long, global = true, env = "ISOBAR_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Have every daemon that works on this command log it, under this id
    #[arg(long, global = true, value_name = "ID")]
    pub(crate) request_id: Option<isobar_proto::RequestId>,
}

impl ConnectionArguments {
    pub(crate) async fn open(&self) -> Result<Client> {
        self.open_at(&self.node).await
    }

    pub(crate) async fn open_at(&self, address: &str) -> Result<Client> {
        let read = |path: &PathBuf| {
            crate::daemon::read_text(path)
                .with_context(|| format!("cannot read {}", path.display()))
        };
        let key = match std::env::var("ISOBAR_KEY").ok().filter(|key| !key.is_empty()) {
            None => self.key_file.as_ref().map(read).transpose()?,
            given => given,
        };
        let Some(authority) = self.ca.as_ref().map(read).transpose()? else {
            ensure!(
                key.is_none(),
                "an access key is sent only over TLS: give the cluster's ca.pem with --ca or ISOBAR_CA"
            );
            return Ok(Client::connect(address).await?);
        };
        Ok(Client::connect_securely(address, authority.as_bytes(), key.as_deref()).await?)
    }
}
