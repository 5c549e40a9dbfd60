//! The other nodes: how far away each is, and whether it answers.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use isobar_placement::{Link, RoundTrip};
use isobar_proto::Address;
use isobar_types::{Label, NodeId, Prices, Session};
use parking_lot::Mutex;
use tracing::{info, warn};

use crate::{error::CallError, settings::LinkOverride};

/// How often a peer may join again between two of this node's heartbeats.
const MAX_REJOINS: u32 = 16;

/// The live peers as the coordinator lists them, with what this node has measured of each.
pub(crate) struct PeerTable {
    site: Label,
    overrides: Vec<LinkOverride>,
    known: Mutex<BTreeMap<NodeId, Peer>>,
    joins: AtomicU64,
}

/// What the coordinator says of a peer.
#[derive(Clone)]
pub(crate) struct PeerInfo {
    pub(crate) session: Session,
    pub(crate) name: Label,
    pub(crate) site: Label,
    pub(crate) address: Address,
    pub(crate) draining: bool,
    pub(crate) sick: bool,
}

struct Peer {
    info: PeerInfo,
    transfer_per_gb: f64,
    stated_round_trip: Option<Duration>,
    measured: Measurements,
}

/// These hold for as long as the peer keeps its address.
#[derive(Default)]
struct Measurements {
    round_trip: RoundTrip,
    /// The last sample of the round trip, until the peer has been told.
    unsent_sample: Option<Duration>,
    probed: Option<Instant>,
    /// Its last call went unanswered.
    is_unreachable: bool,
}

/// A burst of pings that is due.
pub(crate) struct Probe {
    pub(crate) node: NodeId,
    pub(crate) pings: usize,
    pub(crate) unsent_sample: Option<Duration>,
}

/// A node that could serve or take a chunk.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) node: NodeId,
    pub(crate) session: Session,
    pub(crate) name: Label,
    pub(crate) site: Label,
    pub(crate) draining: bool,
    /// It is sick or does not answer, so it is tried last.
    pub(crate) suspect: bool,
}

impl Peer {
    fn link(&self) -> Option<Link> {
        Some(Link {
            round_trip: self.stated_round_trip.or(self.measured.round_trip.get())?,
            transfer_per_gb: self.transfer_per_gb,
        })
    }

    fn is_suspect(&self) -> bool {
        self.measured.is_unreachable || self.info.sick
    }
}

impl PeerTable {
    pub(crate) fn new(site: Label, overrides: Vec<LinkOverride>) -> Self {
        Self { site, overrides, known: Mutex::default(), joins: 0.into() }
    }

    /// Takes the coordinator's list, and keeps what was measured of those who have not moved.
    pub(crate) fn update(&self, listed: Vec<PeerInfo>, prices: Prices) {
        let mut known = self.known.lock();
        let mut previous = std::mem::take(&mut *known);
        for info in listed {
            let old = previous.remove(&info.session.node);
            if old.as_ref().is_none_or(|old| old.info.session != info.session) {
                self.joins.fetch_add(1, Relaxed);
            }
            let measured =
                old.filter(|old| old.info.address == info.address).map(|old| old.measured);
            let stated = [&info.name, &info.site]
                .map(|label| self.overrides.iter().find(|link| link.to == *label));
            let stated_price = stated.iter().flatten().find_map(|link| link.transfer_per_gb);
            let list_price = if info.site == self.site { 0.0 } else { prices.transfer_per_gb };
            let peer = Peer {
                transfer_per_gb: stated_price.unwrap_or(list_price),
                stated_round_trip: stated.iter().flatten().find_map(|link| link.round_trip),
                measured: measured.unwrap_or_default(),
                info,
            };
            known.insert(peer.info.session.node, peer);
        }
    }

    /// How many times it has heard of a peer joining.
    pub(crate) fn joins(&self) -> u64 {
        self.joins.load(Relaxed)
    }

    pub(crate) fn name(&self, node: NodeId) -> Option<Label> {
        self.known.lock().get(&node).map(|peer| peer.info.name.clone())
    }

    pub(crate) fn address(&self, node: NodeId) -> Option<Address> {
        self.known.lock().get(&node).map(|peer| peer.info.address.clone())
    }

    /// The peers that `include` accepts, nearest first, and those that are suspect last.
    pub(crate) fn candidates(
        &self,
        prices: &Prices,
        include: impl Fn(NodeId) -> bool,
    ) -> Vec<Candidate> {
        let known = self.known.lock();
        let distance =
            |peer: &Peer| peer.link().map_or(f64::INFINITY, |link| link.distance(prices));
        let mut peers: Vec<_> = known.iter().filter(|(node, _)| include(**node)).collect();
        peers.sort_by(|(_, a), (_, b)| {
            a.is_suspect().cmp(&b.is_suspect()).then(distance(a).total_cmp(&distance(b)))
        });
        let candidate = |(&node, peer): (&NodeId, &Peer)| Candidate {
            node,
            session: peer.info.session,
            name: peer.info.name.clone(),
            site: peer.info.site.clone(),
            draining: peer.info.draining,
            suspect: peer.is_suspect(),
        };
        peers.into_iter().map(candidate).collect()
    }

    /// The links that have been measured.
    pub(crate) fn links(&self) -> BTreeMap<NodeId, Link> {
        self.known.lock().iter().filter_map(|(&node, peer)| Some((node, peer.link()?))).collect()
    }

    /// `None` if any of them is at this site. One that has not been measured counts for its price alone.
    pub(crate) fn links_to_other_sites<'a>(
        &self,
        nodes: impl Iterator<Item = &'a NodeId>,
    ) -> Option<Vec<Link>> {
        let known = self.known.lock();
        let link = |peer: &Peer| {
            let unmeasured = Link { transfer_per_gb: peer.transfer_per_gb, ..Link::default() };
            (peer.info.site != self.site).then(|| peer.link().unwrap_or(unmeasured))
        };
        nodes.filter_map(|node| known.get(node)).map(link).collect()
    }

    /// Whether a peer's session is from the other side of a rollback of the catalog. A rollback makes
    /// session numbers jump, while joining again only adds one.
    pub(crate) fn is_outdated(&self, session: Session) -> bool {
        let listed = self.known.lock().get(&session.node).map(|peer| peer.info.session.number);
        listed.is_some_and(|listed| !(listed..=listed + MAX_REJOINS).contains(&session.number))
    }

    /// Notes how a call ended. `silence` is its error, if the peer did not answer.
    pub(crate) fn handle_call(&self, node: NodeId, silence: Option<&CallError>) {
        let mut known = self.known.lock();
        let Some(Peer { info, measured, .. }) = known.get_mut(&node) else { return };
        let was_unreachable = std::mem::replace(&mut measured.is_unreachable, silence.is_some());
        match (was_unreachable, silence) {
            // One that has never answered is probably still starting.
            _ if measured.round_trip.get().is_none() => {}
            (false, Some(error)) => {
                let error = error.to_string();
                warn!(peer = %info.name, address = %info.address, error, "peer does not answer")
            }
            (true, None) => info!(peer = %info.name, "peer answers again"),
            _ => {}
        }
    }

    /// Takes a round trip that this node has timed.
    pub(crate) fn handle_sample(&self, node: NodeId, sample: Duration) {
        if let Some(Peer { measured, .. }) = self.known.lock().get_mut(&node) {
            measured.round_trip.record(sample);
            measured.unsent_sample = Some(sample);
        }
    }

    /// Takes a round trip that `node` has timed from its end.
    pub(crate) fn handle_peer_sample(&self, node: NodeId, sample: Duration) {
        if let Some(peer) = self.known.lock().get_mut(&node) {
            peer.measured.round_trip.record_from_peer(sample);
        }
    }

    /// Up to `limit` probes, for the peers that have waited longest.
    pub(crate) fn take_due_probes(&self, limit: usize, now: Instant) -> Vec<Probe> {
        let mut known = self.known.lock();
        let mut due: Vec<_> = known.iter_mut().collect();
        due.sort_by_key(|(_, peer)| peer.measured.probed);
        let probe = |(&node, Peer { measured, .. }): (&NodeId, &mut Peer)| {
            measured.probed = Some(now);
            let pings = measured.round_trip.pings_wanted();
            Probe { node, pings, unsent_sample: measured.unsent_sample.take() }
        };
        due.into_iter().take(limit).map(probe).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{error::ErrorKind, testing::peer};

    fn order(table: &PeerTable) -> Vec<u32> {
        table.candidates(&Prices::default(), |_| true).iter().map(|peer| peer.node.0).collect()
    }

    fn measured_table() -> PeerTable {
        let table = PeerTable::new("a".parse().unwrap(), Vec::new());
        table.update(vec![peer(2, "b"), peer(3, "b")], Prices::default());
        for (node, millis) in [(2, 90), (3, 10)].repeat(10) {
            table.handle_sample(NodeId(node), Duration::from_millis(millis));
        }
        table
    }

    #[test]
    fn the_nearest_peer_comes_first_unless_it_does_not_answer() {
        let table = measured_table();
        assert_eq!(order(&table), [3, 2]);
        table.handle_call(NodeId(3), Some(&CallError::new(ErrorKind::Unavailable, "")));
        assert_eq!(order(&table), [2, 3]);
        table.handle_call(NodeId(3), None);
        assert_eq!(order(&table), [3, 2]);
    }

    #[test]
    fn measurements_outlast_a_new_session_and_not_a_new_address() {
        let table = measured_table();
        let rejoined = PeerInfo { session: Session { node: NodeId(2), number: 2 }, ..peer(2, "b") };
        let moved = PeerInfo { address: "127.0.0.1:9".parse().unwrap(), ..peer(3, "b") };
        table.update(vec![rejoined, moved], Prices::default());
        assert_eq!(Vec::from_iter(table.links().into_keys()), [NodeId(2)]);
        assert_eq!(table.joins(), 3);
    }
}
