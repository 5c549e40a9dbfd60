//! Isobar itself: each node's meter and guests, and a mover that takes no time.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use isobar_placement::{GuestAccess, GuestPolicy, Meter, Request, chunk_length};
use isobar_types::{
    Chunk, ChunkId, Digest, FilePath, NodeId, Session, Target, WriteId, limits::LARGE_FILE_BYTES,
};

use super::{coordinator::Coordinator, holdings::Holdings};
use crate::{
    Outcome,
    bill::Bill,
    network::Site,
    scenario::{Scenario, homes, node},
    trace::{Event, Kind, Trace},
};

/// The meters may review a group this many times for each row, and this many besides.
const REVIEWS_PER_ROW: f64 = 25.0;
const FREE_REVIEWS: f64 = 20_000.0;

/// The time between reviews of demand. The daemons hold one every round, but that would make the
/// work grow with the length of the trace times its groups, and this makes it grow with the rows.
pub(crate) fn review_seconds(trace: &Trace, scenario: &Scenario) -> f64 {
    let watched: HashSet<_> = trace
        .events
        .iter()
        .map(|event| (event.site, trace.versions[event.version].group))
        .collect();
    let reviews =
        (FREE_REVIEWS + REVIEWS_PER_ROW * trace.rows as f64) / watched.len().max(1) as f64;
    (trace.seconds / reviews).max(scenario.policy.tuning.round.as_secs_f64())
}

/// Returns the outcome, and how many times a target changed.
pub(crate) fn replay_isobar(
    trace: &Trace,
    scenario: &Scenario,
    targets: Vec<Target>,
    review_seconds: f64,
) -> (Outcome, u64) {
    let mut cluster = Cluster {
        trace,
        scenario,
        start: Instant::now(),
        nodes: scenario.network.sites().map(|_| Node::default()).collect(),
        coordinator: Coordinator::new(trace, scenario, targets),
        current: HashMap::new(),
        holdings: Holdings::new(trace),
        bill: Bill::new(scenario),
        retargets: 0,
    };
    trace.originals().for_each(|version| cluster.create(version, 0.0));
    let mut next_review = review_seconds;
    for &Event { seconds, site, version, kind } in &trace.events {
        while next_review <= seconds {
            cluster.expire_guests(next_review);
            cluster.review(next_review);
            next_review += review_seconds;
        }
        cluster.expire_guests(seconds);
        match kind {
            Kind::Read { bytes } => cluster.read(version, site, bytes, seconds),
            Kind::Write => cluster.write(version, site, seconds),
            Kind::Removal => cluster.remove(version, seconds),
        }
    }
    (0..trace.versions.len()).for_each(|version| cluster.release_all(version, trace.seconds));
    (cluster.bill.outcome(), cluster.retargets)
}

/// Runs one node at each site, driven by the events of a trace.
struct Cluster<'a> {
    trace: &'a Trace,
    scenario: &'a Scenario,
    /// The instant that stands for the start of the trace.
    start: Instant,
    nodes: Vec<Node>,
    coordinator: Coordinator<'a>,
    /// The latest version of each file.
    current: HashMap<&'a FilePath, usize>,
    /// A holder that is not one of the group's homes has a guest.
    holdings: Holdings,
    bill: Bill<'a>,
    retargets: u64,
}

/// Holds the parts of a node that decide placement.
#[derive(Default)]
struct Node {
    meter: Meter,
    guests: GuestPolicy,
}

impl Cluster<'_> {
    fn read(&mut self, version: usize, site: Site, bytes: u64, now: f64) {
        let (file, instant) = (&self.trace.versions[version], self.instant(now));
        let (source, _) = self.scenario.cheapest(self.holdings.holders(version), site, bytes);
        self.bill.read(source, site, bytes);

        let target = &self.coordinator.group(file.group).target;
        let (home, refetch_dollars) = self.scenario.cheapest(homes(target), site, bytes);
        let (group, request) = (&self.trace.groups[file.group].name, request(file.bytes, bytes));
        let Node { meter, guests } = &mut self.nodes[site];
        if home == site || source != site && bytes < file.bytes {
            return meter.record_read(group.clone(), request, instant);
        }
        let access = guest_access(self.trace, version, refetch_dollars);
        let admission = guests.handle_read(access, &self.scenario.policy, instant);
        if source != site && admission.is_first_read {
            meter.record_first_read(group.clone(), request, instant);
        }
        if source != site && admission.keep {
            self.holdings.add(version, site, now);
        }
    }

    fn write(&mut self, version: usize, site: Site, now: f64) {
        let (file, instant) = (&self.trace.versions[version], self.instant(now));
        self.create(version, now);
        self.bill.write(site, self.holdings.holders(version), file.bytes);
        let group = self.trace.groups[file.group].name.clone();
        let Node { meter, guests } = &mut self.nodes[site];
        meter.record_write(group, request(file.bytes, file.bytes), instant);

        let (home, refetch_dollars) =
            self.scenario.cheapest(self.holdings.holders(version), site, file.bytes);
        let access = guest_access(self.trace, version, refetch_dollars);
        if home != site && guests.handle_write(access, &self.scenario.policy, instant) {
            self.holdings.add(version, site, now);
        }
    }

    fn create(&mut self, version: usize, now: f64) {
        let file = &self.trace.versions[version];
        self.coordinator.add(version);
        self.current.insert(&self.trace.paths[file.file], version);
        for home in homes(&self.coordinator.group(file.group).target) {
            self.holdings.add(version, home, now);
        }
    }

    fn remove(&mut self, version: usize, now: f64) {
        self.coordinator.remove(version);
        self.release_all(version, now);
    }

    fn expire_guests(&mut self, now: f64) {
        let (policy, instant) = (&self.scenario.policy, self.instant(now));
        for site in self.scenario.network.sites() {
            while let Some(path) = self.nodes[site].guests.poll_expired(policy, instant) {
                let version = self.current[&path];
                let group = self.coordinator.group(self.trace.versions[version].group);
                if homes(&group.target).all(|home| home != site) {
                    self.release(version, site, now);
                }
            }
        }
    }

    fn review(&mut self, now: f64) {
        let instant = self.instant(now);
        for (site, Node { meter, .. }) in self.nodes.iter_mut().enumerate() {
            meter.review(&self.scenario.policy.tuning, instant);
            for (group, demand) in meter.take_changes(usize::MAX) {
                self.coordinator.record_demand(site, &group, demand);
            }
        }
        for (group, former_homes) in self.coordinator.review(instant) {
            self.retargets += 1;
            for version in self.coordinator.group(group).versions.clone() {
                self.move_version(version, &former_homes, now);
            }
        }
    }

    /// Makes the rebalancer's moves until it has no more.
    fn move_version(&mut self, version: usize, former_homes: &[Site], now: f64) {
        let file = &self.trace.versions[version];
        loop {
            let plan = self.coordinator.plan_moves(file.group, &self.chunk(version, former_homes));
            if plan.pulls.is_empty() && plan.releases.is_empty() {
                return;
            }
            for pull in &plan.pulls {
                let to = pull.to.0 as Site;
                let (from, _) =
                    self.scenario.cheapest(self.holdings.holders(version), to, file.bytes);
                self.bill.send(from, to, file.bytes);
                self.holdings.add(version, to, now);
            }
            let replaced = plan.pulls.iter().filter_map(|pull| pull.replaces);
            for holder in replaced.chain(plan.releases.iter().map(|&(holder, _)| holder)) {
                self.release(version, holder.0 as Site, now);
            }
        }
    }

    /// The catalog's record of a version. One chunk stands for all, since copies are never split here.
    fn chunk(&self, version: usize, former_homes: &[Site]) -> Chunk {
        let holders = || self.holdings.holders(version);
        Chunk {
            id: ChunkId { write: write_id(version), offset: 0 },
            length: self.trace.versions[version].bytes.try_into().unwrap_or(u32::MAX),
            digest: Digest(0),
            holders: holders().map(node).collect(),
            damaged: false,
            guests: holders().filter(|site| !former_homes.contains(site)).map(node).collect(),
        }
    }

    fn release(&mut self, version: usize, site: Site, now: f64) {
        if let Some(seconds) = self.holdings.remove(version, site, now) {
            self.bill.store(site, self.trace.versions[version].bytes, seconds);
        }
    }

    fn release_all(&mut self, version: usize, now: f64) {
        for (site, seconds) in self.holdings.clear(version, now) {
            self.bill.store(site, self.trace.versions[version].bytes, seconds);
        }
    }

    fn instant(&self, seconds: f64) -> Instant {
        self.start + Duration::from_secs_f64(seconds)
    }
}

fn guest_access(trace: &Trace, version: usize, refetch_dollars: f64) -> GuestAccess<'_> {
    let file = &trace.versions[version];
    GuestAccess {
        path: &trace.paths[file.file],
        version: write_id(version),
        bytes: file.bytes,
        refetch_dollars,
    }
}

fn write_id(version: usize) -> WriteId {
    WriteId { session: Session { node: NodeId(0), number: 0 }, sequence: version as u64 }
}

fn request(file_bytes: u64, bytes: u64) -> Request {
    let is_one_chunk = file_bytes < LARGE_FILE_BYTES as u64;
    let chunks = if is_one_chunk { 1 } else { bytes.div_ceil(chunk_length(0, file_bytes) as u64) };
    Request { chunks: chunks as usize, bytes }
}
