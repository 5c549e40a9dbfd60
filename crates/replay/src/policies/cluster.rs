//! Isobar itself: each node's meter and guests, and a mover that takes no time.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use isobar_placement::{Guests, Meter, Request, Visit, chunk_length};
use isobar_types::{FilePath, NodeId, Session, Target, WriteId, limits::LARGE_FILE_BYTES};

use super::{coordinator::Coordinator, holdings::Holdings};
use crate::{
    Outcome,
    bill::Bill,
    network::Site,
    setting::{Setting, homes},
    trace::{Event, Kind, Trace},
};

/// How many times the meters may look at a group: for each row, and for any trace at all.
const LOOKS_PER_ROW: f64 = 25.0;
const FREE_LOOKS: f64 = 20_000.0;

/// The time between reviews of demand. The daemons hold one every round, but that would make the
/// work grow with the length of the trace times its groups, and this makes it grow with the rows.
pub(crate) fn review_seconds(trace: &Trace, setting: &Setting) -> f64 {
    let watched: HashSet<_> = trace
        .events
        .iter()
        .map(|event| (event.site, trace.versions[event.version].group))
        .collect();
    let reviews = (FREE_LOOKS + LOOKS_PER_ROW * trace.rows as f64) / watched.len().max(1) as f64;
    (trace.seconds / reviews).max(setting.policy.tuning.round.as_secs_f64())
}

/// The outcome, and how many times a target changed.
pub(crate) fn replay_isobar(
    trace: &Trace,
    setting: &Setting,
    targets: Vec<Target>,
    review_seconds: f64,
) -> (Outcome, u64) {
    let mut cluster = Cluster {
        trace,
        setting,
        start: Instant::now(),
        nodes: setting.network.sites().map(|_| Node::default()).collect(),
        coordinator: Coordinator::new(trace, setting, targets),
        current: HashMap::new(),
        holdings: Holdings::new(trace),
        bill: Bill::new(setting),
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

struct Cluster<'a> {
    trace: &'a Trace,
    setting: &'a Setting,
    /// Only differences from it matter.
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

#[derive(Default)]
struct Node {
    meter: Meter,
    guests: Guests,
}

impl Cluster<'_> {
    fn read(&mut self, version: usize, site: Site, bytes: u64, now: f64) {
        let (file, instant) = (&self.trace.versions[version], self.instant(now));
        let (source, _) = self.setting.cheapest(self.holdings.holders(version), site, bytes);
        self.bill.read(source, site, bytes);

        let target = &self.coordinator.group(file.group).target;
        let (home, refetch_dollars) = self.setting.cheapest(homes(target), site, bytes);
        let (group, request) = (&self.trace.groups[file.group].name, request(file.bytes, bytes));
        let Node { meter, guests } = &mut self.nodes[site];
        if home == site || source != site && bytes < file.bytes {
            return meter.record_read(group.clone(), request, instant);
        }
        let visit = visit(self.trace, version, refetch_dollars);
        let verdict = guests.handle_read(visit, &self.setting.policy, instant);
        if source != site && verdict.is_first_read {
            meter.record_first_read(group.clone(), request, instant);
        }
        if source != site && verdict.keep {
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
            self.setting.cheapest(self.holdings.holders(version), site, file.bytes);
        let visit = visit(self.trace, version, refetch_dollars);
        if home != site && guests.handle_write(visit, &self.setting.policy, instant) {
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
        let (policy, instant) = (&self.setting.policy, self.instant(now));
        for site in self.setting.network.sites() {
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
            meter.review(&self.setting.policy.tuning, instant);
            for (group, demand) in meter.take_changes(usize::MAX) {
                self.coordinator.hear(site, &group, demand);
            }
        }
        for (group, former_homes) in self.coordinator.review(now) {
            self.retargets += 1;
            self.move_group(group, &former_homes, now);
        }
    }

    fn move_group(&mut self, group: usize, former_homes: &[Site], now: f64) {
        let group = self.coordinator.group(group);
        let homes: Vec<Site> = homes(&group.target).collect();
        for version in group.versions.clone() {
            let bytes = self.trace.versions[version].bytes;
            for &home in &homes {
                let (source, _) =
                    self.setting.cheapest(self.holdings.holders(version), home, bytes);
                if source != home {
                    self.bill.send(source, home, bytes);
                    self.holdings.add(version, home, now);
                }
            }
            for &site in former_homes.iter().filter(|site| !homes.contains(site)) {
                self.release(version, site, now);
            }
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

fn visit(trace: &Trace, version: usize, refetch_dollars: f64) -> Visit<'_> {
    let (file, session) = (&trace.versions[version], Session { node: NodeId(0), number: 0 });
    Visit {
        path: &trace.paths[file.file],
        version: WriteId { session, sequence: version as u64 },
        bytes: file.bytes,
        refetch_dollars,
    }
}

fn request(file_bytes: u64, bytes: u64) -> Request {
    let is_one_chunk = file_bytes < LARGE_FILE_BYTES as u64;
    let chunks = if is_one_chunk { 1 } else { bytes.div_ceil(chunk_length(0, file_bytes) as u64) };
    Request { chunks: chunks as usize, bytes }
}
