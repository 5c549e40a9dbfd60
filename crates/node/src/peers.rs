//! The other nodes: how far away each is, and whether it answers.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use isobar_placement::{Link, RoundTrip};
use isobar_proto::{
    Address, Dialer, Line, Malformed, name, sized,
    v1::{self, peer_client::PeerClient},
    within,
};
use isobar_types::{Label, NodeId, Prices, Session};
use parking_lot::Mutex;
use tonic::{Code, Response, Status};
use tracing::{info, warn};

use crate::{LinkOverride, Node, Settings};

/// Peers probed at a time, so that the work does not grow with the cluster.
const PROBES: usize = 8;
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// How often a peer may join again between two of this node's heartbeats.
const MAX_REJOINS: u32 = 16;

pub(crate) struct Peers {
    site: Label,
    overrides: Vec<LinkOverride>,
    dialer: Arc<Dialer>,
    known: Mutex<BTreeMap<NodeId, Peer>>,
}

struct Peer {
    name: Label,
    site: Label,
    address: Address,
    session: Session,
    draining: bool,
    sick: bool,
    transfer_per_gb: f64,
    stated_round_trip: Option<Duration>,
    round_trip: RoundTrip,
    /// The last sample of it, until the peer has been told.
    untold: Option<Duration>,
    probed: Option<Instant>,
    /// Its last call went unanswered. It is still tried, but last.
    suspect: bool,
}

struct Probe {
    node: NodeId,
    pings: usize,
    untold: Option<Duration>,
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
            round_trip: self.stated_round_trip.or(self.round_trip.get())?,
            transfer_per_gb: self.transfer_per_gb,
        })
    }
}

impl Peers {
    pub(crate) fn new(settings: &Settings, dialer: Arc<Dialer>) -> Self {
        Self {
            site: settings.site().clone(),
            overrides: settings.links.clone(),
            dialer,
            known: Mutex::default(),
        }
    }

    /// Takes the coordinator's list, and keeps what was measured of those who have not moved.
    pub(crate) fn update(
        &self,
        me: NodeId,
        listed: Vec<v1::heartbeat_response::Peer>,
        prices: Prices,
    ) -> Result<(), Malformed> {
        let mut peers = BTreeMap::new();
        for listed in listed.into_iter().filter(|listed| listed.node != me.0) {
            let (name, site): (Label, Label) = (name(&listed.name)?, name(&listed.site)?);
            let stated =
                [&name, &site].map(|label| self.overrides.iter().find(|link| link.to == *label));
            let list_price = if site == self.site { 0.0 } else { prices.transfer_per_gb };
            let peer = Peer {
                address: listed.address.parse().map_err(|_| Malformed::Field("address"))?,
                transfer_per_gb: stated
                    .iter()
                    .flatten()
                    .find_map(|link| link.transfer_per_gb)
                    .unwrap_or(list_price),
                stated_round_trip: stated.iter().flatten().find_map(|link| link.round_trip),
                round_trip: RoundTrip::default(),
                untold: None,
                session: Session { node: NodeId(listed.node), number: listed.session },
                draining: listed.draining,
                sick: listed.sick,
                probed: None,
                suspect: false,
                name,
                site,
            };
            peers.insert(NodeId(listed.node), peer);
        }
        let mut known = self.known.lock();
        for (node, old) in std::mem::replace(&mut *known, peers) {
            if let Some(new) = known.get_mut(&node).filter(|new| new.address == old.address) {
                (new.round_trip, new.untold, new.probed, new.suspect) =
                    (old.round_trip, old.untold, old.probed, old.suspect);
            }
        }
        Ok(())
    }

    /// Those that have been measured.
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
            (peer.site != self.site).then(|| peer.link().unwrap_or(unmeasured))
        };
        nodes.filter_map(|node| known.get(node)).map(link).collect()
    }

    /// Whether a peer is speaking from before the catalog last went back in time. That makes sessions
    /// leap, while one that has only joined again since the last heartbeat is a step ahead.
    pub(crate) fn is_outdated(&self, session: Session) -> bool {
        let listed = self.known.lock().get(&session.node).map(|peer| peer.session.number);
        listed.is_some_and(|listed| !(listed..=listed + MAX_REJOINS).contains(&session.number))
    }

    pub(crate) fn name(&self, node: NodeId) -> Option<Label> {
        self.known.lock().get(&node).map(|peer| peer.name.clone())
    }

    pub(crate) async fn call<T, F>(
        &self,
        node: NodeId,
        limit: Duration,
        call: impl FnOnce(PeerClient<Line>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let address = self.known.lock().get(&node).map(|peer| peer.address.clone());
        let address =
            address.ok_or_else(|| Status::unavailable("the node has left the cluster"))?;
        let answer =
            within(limit, call(sized!(PeerClient::new(self.dialer.line(&address)?)))).await;
        let failure = answer
            .as_ref()
            .err()
            .filter(|status| matches!(status.code(), Code::Unavailable | Code::PermissionDenied));
        if let Some(peer) = self.known.lock().get_mut(&node) {
            match (std::mem::replace(&mut peer.suspect, failure.is_some()), failure) {
                // One that has never answered is probably still starting.
                (false, Some(status)) if peer.round_trip.get().is_some() => {
                    warn!(peer = %peer.name, %address, error = status.message(), "peer does not answer")
                }
                (true, None) if peer.round_trip.get().is_some() => {
                    info!(peer = %peer.name, "peer answers again")
                }
                _ => {}
            }
        }
        answer
    }

    /// A round trip that `node` has timed from its end.
    pub(crate) fn hear_sample(&self, node: NodeId, sample: Duration) {
        if let Some(peer) = self.known.lock().get_mut(&node) {
            peer.round_trip.record_from_peer(sample);
        }
    }

    /// Of the peers that have waited longest.
    fn due_probes(&self, now: Instant) -> Vec<Probe> {
        let mut known = self.known.lock();
        let mut due: Vec<_> = known.iter_mut().collect();
        due.sort_by_key(|(_, peer)| peer.probed);
        let take_turn = |(&node, peer): (&NodeId, &mut Peer)| {
            peer.probed = Some(now);
            Probe { node, pings: peer.round_trip.pings_wanted(), untold: peer.untold.take() }
        };
        due.into_iter().take(PROBES).map(take_turn).collect()
    }
}

/// How long a call that carries `bytes` may take: a wait in a full queue, and a slow link.
pub(crate) fn transfer_limit(bytes: usize) -> Duration {
    Duration::from_secs(8) + Duration::from_secs_f64(bytes as f64 / 200e3)
}

impl Node {
    /// The live nodes that `include` accepts: this one, then the nearest, then those that are suspect.
    pub(crate) fn candidates(
        &self,
        me: Session,
        include: impl Fn(NodeId) -> bool,
    ) -> Vec<Candidate> {
        let prices = self.policy().prices;
        let is_sick = self.disk.is_sick();
        let own = include(me.node).then(|| Candidate {
            node: me.node,
            session: me,
            name: self.settings.name.clone(),
            site: self.settings.site().clone(),
            draining: self.room.lock().is_draining(),
            suspect: is_sick,
        });
        let known = self.peers.known.lock();
        let distance =
            |peer: &Peer| peer.link().map_or(f64::INFINITY, |link| link.distance(&prices));
        let is_suspect = |peer: &Peer| peer.suspect || peer.sick;
        let mut peers: Vec<_> = known.iter().filter(|(node, _)| include(**node)).collect();
        peers.sort_by(|(_, a), (_, b)| {
            is_suspect(a).cmp(&is_suspect(b)).then(distance(a).total_cmp(&distance(b)))
        });
        let peers = peers.into_iter().map(|(&node, peer)| Candidate {
            node,
            session: peer.session,
            name: peer.name.clone(),
            site: peer.site.clone(),
            draining: peer.draining,
            suspect: is_suspect(peer),
        });
        own.into_iter().chain(peers).collect()
    }

    pub(crate) async fn probe_peers(self: Arc<Self>) -> Infallible {
        loop {
            let due = self.peers.due_probes(Instant::now());
            join_all(due.into_iter().map(|probe| self.probe(probe))).await;
            // Out of step with the other nodes, whose probes would otherwise queue up with these.
            tokio::time::sleep(self.policy().timing.heartbeat.mul_f64(0.5 + fastrand::f64())).await;
        }
    }

    async fn probe(&self, Probe { node, pings, mut untold }: Probe) -> Result<(), Status> {
        let standing = self.ledger.standing()?;
        let mut least = Duration::MAX;
        for _ in 0..pings {
            let ping = v1::PingRequest {
                to: Some(standing.addressing(node)),
                from: standing.node().0,
                round_trip_us: untold.take().map(|sample| sample.as_micros() as u64),
            };
            let sent = Instant::now();
            self.peers
                .call(node, PROBE_TIMEOUT, async |mut client| client.ping(ping).await)
                .await?;
            least = least.min(sent.elapsed());
        }
        if let Some(peer) = self.peers.known.lock().get_mut(&node) {
            peer.round_trip.record(least);
            peer.untold = Some(least);
        }
        Ok(())
    }
}
