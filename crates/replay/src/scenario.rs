//! The cluster that a trace is replayed on: one node at each site, and one bucket.

use isobar_placement::{Flow, Hazard, Member, Planner, Room, Topology};
use isobar_types::{Constraints, Label, NodeId, Policy, Target, limits::MAX_COPIES};

use crate::{
    Args, Error,
    network::{Network, Site},
    trace::Trace,
};

/// Room and speed are so ample that neither ever decides anything.
const FREE_BYTES: f64 = 1e18;
const READS_PER_SECOND: f64 = 1e6;

/// The network, prices and rules under which every policy is replayed.
pub(crate) struct Scenario {
    pub(crate) network: Network,
    pub(crate) policy: Policy,
    pub(crate) constraints: Constraints,
    pub(crate) topology: Topology,
    /// Where the files that are older than the trace were written.
    origin: Site,
}

impl Scenario {
    pub(crate) fn new(network: Network, args: &Args) -> Result<Self, Error> {
        let sites = network.names.len();
        let mut policy = Policy::default();
        let Policy { prices, tuning, .. } = &mut policy;
        // The daemons know only one price of storage.
        prices.storage_per_gb_month =
            network.storage_per_gb_month.iter().sum::<f64>() / sites as f64;
        prices.waiting_per_second = args.delay_price.unwrap_or(prices.waiting_per_second);
        tuning.memory = args.memory.unwrap_or(tuning.memory);
        tuning.patience = args.patience.unwrap_or(tuning.patience);
        policy.check().map_err(Error::new)?;

        let (minimum, most) = (args.min_copies.unwrap_or(sites.min(2)), sites.min(MAX_COPIES));
        if !(1..=most).contains(&minimum) {
            return Err(Error::new(format!("--min-copies must be from 1 to {most} here")));
        }
        let pins: Vec<Site> =
            args.pin.iter().map(|name| network.site(name)).collect::<Result<_, _>>()?;
        let pinned = pins.iter().map(|&site| label(site)).collect::<Result<_, _>>()?;
        let constraints = Constraints { pinned, ..Constraints::copies(minimum, MAX_COPIES) };
        if constraints.pinned.len() > MAX_COPIES {
            return Err(Error::new(format!("pin at most {MAX_COPIES} sites")));
        }

        let members =
            network.sites().map(|site| Ok((node(site), member(&network, site, &policy)?)));
        let topology =
            Topology { members: members.collect::<Result<_, Error>>()?, prices: policy.prices };
        Ok(Self {
            network,
            policy,
            constraints,
            topology,
            origin: pins.first().copied().unwrap_or(0),
        })
    }

    pub(crate) fn planner(&self) -> Planner<'_> {
        Planner::new(&self.topology, &self.policy.tuning, &self.constraints)
    }

    /// Where each group starts, under every policy.
    pub(crate) fn first_targets(&self, trace: &Trace) -> Vec<Target> {
        let planner = self.planner();
        (trace.groups.iter())
            .map(|group| {
                planner.first_target(&group.name, node(group.first_writer.unwrap_or(self.origin)))
            })
            .collect()
    }

    /// The holder from which `bytes` reach `reader` most cheaply, waiting included, and the dollars
    /// that takes. Between equal costs the nearer wins.
    pub(crate) fn cheapest(
        &self,
        holders: impl Iterator<Item = Site>,
        reader: Site,
        bytes: u64,
    ) -> (Site, f64) {
        let read = Flow { accesses: 1.0, bytes: bytes as f64, requests: 1.0 };
        let link = |holder: Site| self.network.links[holder][reader];
        let nearness = |holder: Site| (link(holder).round_trip, holder != reader);
        holders
            .map(|holder| (holder, link(holder).access_cost_per_second(read, &self.policy.prices)))
            .min_by(|a, b| a.1.total_cmp(&b.1).then_with(|| nearness(a.0).cmp(&nearness(b.0))))
            .expect("every file has a copy")
    }
}

pub(crate) fn node(site: Site) -> NodeId {
    NodeId(site as u32)
}

pub(crate) fn homes(target: &Target) -> impl Iterator<Item = Site> {
    target.copies.iter().map(|copy| copy.home.0 as Site)
}

/// Makes up a name, since the site's own need not be one that a cluster would accept.
fn label(site: Site) -> Result<Label, Error> {
    format!("site-{site}").parse().map_err(Error::new)
}

fn member(network: &Network, site: Site, policy: &Policy) -> Result<Member, Error> {
    let peers = network.sites().filter(|&peer| peer != site);
    let hazard = Hazard::prior(&policy.tuning);
    Ok(Member {
        site: label(site)?,
        up: true,
        draining: false,
        room: Room { free: FREE_BYTES, ..Room::default() },
        service_rate: READS_PER_SECOND,
        links: peers.map(|peer| (node(peer), network.links[site][peer])).collect(),
        demand_known: true,
        hazard,
        site_hazard: hazard,
    })
}
