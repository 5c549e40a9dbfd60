//! The calls that the leader makes to nodes.

use std::{sync::Arc, time::Duration};

use isobar_daemon::{DaemonChannel, Dialer};
use isobar_proto::{
    v1::{self, peer_client::PeerClient},
    with_timeout,
};
use isobar_types::{ClusterId, DiskId, Node};

use crate::error::NoAnswer;

const TIMEOUT: Duration = Duration::from_secs(2);

/// Tells which process answers at an address, and on which data folder.
#[derive(Clone, Copy)]
pub(crate) struct NodeIdentity {
    pub(super) disk: DiskId,
    /// A number that the process drew at random when it started.
    pub(super) token: u64,
}

/// Calls nodes, each call within a time limit.
#[tonic::async_trait]
pub(crate) trait NodeClient: Send + Sync {
    /// Has a node forget the records that it has cached in a slot.
    async fn recall(&self, cluster: ClusterId, node: &Node, slot: u32) -> Result<(), NoAnswer>;

    /// Asks who is at an address.
    async fn identify(&self, address: &str) -> Result<NodeIdentity, NoAnswer>;
}

/// Calls the `Peer` service of real nodes.
pub(crate) struct GrpcNodeClient(pub(crate) Arc<Dialer>);

impl GrpcNodeClient {
    fn connect(&self, address: &str) -> Result<PeerClient<DaemonChannel>, NoAnswer> {
        let address =
            address.parse().map_err(|_| NoAnswer("the node's address is invalid".into()))?;
        Ok(PeerClient::new(self.0.connect(&address)?))
    }
}

#[tonic::async_trait]
impl NodeClient for GrpcNodeClient {
    async fn recall(&self, cluster: ClusterId, node: &Node, slot: u32) -> Result<(), NoAnswer> {
        let to = Some(v1::Recipient { cluster: cluster.0, node: node.id().0 });
        let mut client = self.connect(&node.address)?;
        with_timeout(TIMEOUT, client.recall(v1::RecallRequest { to, slot })).await?;
        Ok(())
    }

    async fn identify(&self, address: &str) -> Result<NodeIdentity, NoAnswer> {
        let mut client = self.connect(address)?;
        // The first call may be spent on finding that the connection to an earlier process is broken.
        let twice = async {
            match client.identify(v1::Empty {}).await {
                Err(_) => client.identify(v1::Empty {}).await,
                answer => answer,
            }
        };
        let found = with_timeout(TIMEOUT, twice).await?;
        Ok(NodeIdentity { disk: DiskId(found.disk), token: found.token })
    }
}
