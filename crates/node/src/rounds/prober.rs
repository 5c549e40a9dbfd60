//! Measuring the round trip to each peer, which prices its link in the rounds.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;

use super::transport::RoundsTransport;
use crate::{
    cluster::{ClusterConfig, PeerTable, Probe},
    error::CallError,
};

/// Only so many peers are probed at a time, so that the work does not grow with the cluster.
const PROBES: usize = 8;

/// Pings the peers in turn, and puts the results in their table.
pub(crate) struct Prober {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) peers: Arc<PeerTable>,
    pub(crate) transport: Arc<dyn RoundsTransport>,
}

impl Prober {
    pub(crate) async fn run(self) -> Infallible {
        loop {
            self.probe_due().await;
            // This is out of step with the other nodes, whose probes would otherwise queue up with these.
            tokio::time::sleep(self.config.timing().heartbeat.mul_f64(0.5 + fastrand::f64())).await;
        }
    }

    async fn probe_due(&self) {
        let due = self.peers.take_due_probes(PROBES, Instant::now());
        join_all(due.into_iter().map(|probe| self.probe(probe))).await;
    }

    async fn probe(
        &self,
        Probe { node, pings, mut unsent_sample }: Probe,
    ) -> Result<(), CallError> {
        let mut least = Duration::MAX;
        for _ in 0..pings {
            let sent = Instant::now();
            self.transport.ping(node, unsent_sample.take()).await?;
            least = least.min(sent.elapsed());
        }
        self.peers.handle_sample(node, least);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::NodeId;

    use crate::{
        error::ErrorKind,
        testing::{Behaviour, TestNode},
        wiring,
    };

    #[tokio::test]
    async fn only_a_peer_that_answers_gets_a_link() {
        let node = TestNode::with_peers(&["b", "c"]);
        node.fake_peers.set_behaviour(2, Behaviour::Fails(ErrorKind::Unavailable));
        for _ in 0..10 {
            wiring::prober(&node).probe_due().await;
        }
        assert_eq!(Vec::from_iter(node.cluster.peers.links().into_keys()), [NodeId(3)]);
    }
}
