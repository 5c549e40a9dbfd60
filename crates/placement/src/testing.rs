//! Clusters, targets and chunks for the unit tests.

use std::time::Duration;

use isobar_types::{
    Chunk, ChunkId, Digest, NodeId, Prices, Session, Split, Target, Tuning, WriteId,
};

use crate::{Hazard, Link, Member, Room, Topology};

/// Node `n` is in the `n`th of `sites`, counting from 0. Sites are 50 ms apart.
pub(crate) fn topology(sites: &[&str]) -> Topology {
    let far = Link { round_trip: Duration::from_millis(50), transfer_per_gb: 0.02 };
    let hazard = Hazard::prior(&Tuning::default());
    let member = |site: &&str| Member {
        site: site.parse().unwrap(),
        up: true,
        draining: false,
        room: Room { free: 1e12, ..Room::default() },
        service_rate: 10_000.0,
        links: (0..)
            .zip(sites)
            .filter(|(_, other)| *other != site)
            .map(|(peer, _)| (NodeId(peer), far))
            .collect(),
        demand_known: true,
        hazard,
        site_hazard: hazard,
    };
    Topology {
        members: (0..).map(NodeId).zip(sites.iter().map(member)).collect(),
        prices: Prices::default(),
    }
}

pub(crate) fn whole_copies_at(homes: &[u32]) -> Target {
    Target { copies: homes.iter().map(|&home| Split::weighted(NodeId(home), [])).collect() }
}

/// Each chunk has 100 bytes, and its index as its offset.
pub(crate) fn chunks(count: u64, holders: &[u32]) -> Vec<Chunk> {
    let write = WriteId { session: Session { node: NodeId(0), number: 1 }, sequence: 0 };
    let holders: Vec<_> = holders.iter().copied().map(NodeId).collect();
    (0..count)
        .map(|offset| Chunk {
            id: ChunkId { write, offset },
            length: 100,
            digest: Digest(0),
            holders: holders.clone(),
            damaged: false,
            guests: Vec::new(),
        })
        .collect()
}
