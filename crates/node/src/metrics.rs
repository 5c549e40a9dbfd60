//! The node's Prometheus metrics. No label has a name that users choose, so the series are a fixed few.

use std::sync::atomic::AtomicU64;

use isobar_placement::Progress;
use isobar_proto::v1::{HeartbeatRequest, heartbeat_response::ClusterHealth};
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::{Metric, Registry},
};

type IntGauge = Gauge<u64, AtomicU64>;
type FloatGauge = Gauge<f64, AtomicU64>;

const SECONDS: [f64; 15] = [
    0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0,
];

/// Where the bytes of a client's read came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadSource {
    Node,
    Site,
    Remote,
}

/// Why bytes crossed between sites.
#[derive(Clone, Copy)]
pub(crate) enum CrossSite {
    Read,
    Write,
    Move,
}

/// What a client speaks.
#[derive(Clone, Copy)]
pub(crate) enum Protocol {
    Grpc,
    S3,
}

/// Every series that the node exports.
pub(crate) struct Metrics {
    pub(crate) registry: Registry,
    pub(crate) read_seconds: Histogram,
    pub(crate) write_seconds: Histogram,
    pub(crate) moved_bytes: Counter,
    pub(crate) moved_chunks: Counter,
    pub(crate) damaged_chunks: Counter,
    pub(crate) rounds: Counter,
    pub(crate) round_messages: Counter,
    pub(crate) guest_bytes: IntGauge,
    pub(crate) ready: IntGauge,
    pub(crate) sick: IntGauge,
    requests: [Counter; 2],
    failures: [Counter; 2],
    reads: [Counter; 3],
    read_bytes: [Counter; 3],
    local_fraction: FloatGauge,
    cross_site_bytes: [Counter; 3],
    groups: [IntGauge; 2],
    spread: FloatGauge,
    cost: FloatGauge,
    room: [IntGauge; 3],
    cluster: [IntGauge; 6],
}

/// Registers each metric as it is made.
struct Builder(Registry);

impl Builder {
    fn with<M: Metric + Clone>(&mut self, name: &str, help: &str, metric: M) -> M {
        self.0.register(name, help, metric.clone());
        metric
    }

    fn one<M: Metric + Clone + Default>(&mut self, name: &str, help: &str) -> M {
        self.with(name, help, M::default())
    }

    /// A counter for each of the values of one label.
    fn by<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: [&'static str; N],
    ) -> [Counter; N] {
        let family: Family<[(&str, &str); 1], Counter> = self.one(name, help);
        values.map(|value| family.get_or_create(&[(label, value)]).clone())
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let mut add = Builder(Registry::with_prefix("isobar"));
        let (protocols, sources) = (["grpc", "s3"], ["node", "site", "remote"]);
        Self {
            read_seconds: add.with(
                "read_latency_seconds",
                "From a read's arrival to its first byte",
                Histogram::new(SECONDS),
            ),
            write_seconds: add.with(
                "write_latency_seconds",
                "From a write's arrival to its commit",
                Histogram::new(SECONDS),
            ),
            requests: add.by("requests", "Clients' requests", "protocol", protocols),
            failures: add.by(
                "request_failures",
                "Requests that the cluster could not serve",
                "protocol",
                protocols,
            ),
            reads: add.by(
                "reads",
                "Chunks read for clients, by where they were",
                "source",
                sources,
            ),
            read_bytes: add.by(
                "read_bytes",
                "Bytes read for clients, by where they were",
                "source",
                sources,
            ),
            local_fraction: add.one(
                "local_read_fraction",
                "Of the reads since the node started, those served within its site",
            ),
            cross_site_bytes: add.by(
                "cross_site_bytes",
                "Bytes that this node fetched from or wrote to other sites",
                "purpose",
                ["read", "write", "move"],
            ),
            moved_bytes: add.one("moved_bytes", "Bytes that the mover has brought here"),
            moved_chunks: add.one("moves", "Chunks that the mover has brought here"),
            damaged_chunks: add.one("damaged_chunks", "Chunks found corrupt or missing here"),
            rounds: add.one("rounds", "Steps taken in rounds, over all groups"),
            round_messages: add.one("round_messages", "Messages sent to peers in rounds"),
            groups: [
                add.one("active_groups", "Groups on which this node holds rounds"),
                add.one("converged_groups", "Those of them that have converged"),
            ],
            spread: add
                .one("round_spread", "The widest spread of marginal utilities among those groups"),
            cost: add
                .one("round_cost", "Their cost in dollars per million accesses, weighted by reads"),
            room: [
                add.one("used_bytes", "Taken by chunks"),
                add.one("free_bytes", "Of the node's capacity or its disk, whichever is less"),
                add.one("set_aside_bytes", "Taken by chunks that are kept after a rollback"),
            ],
            guest_bytes: add.one("guest_bytes", "Kept here because readers pulled them through"),
            ready: add.one("ready", "Whether the node holds a lease from the coordinator"),
            sick: add.one("sick", "Whether the node's disk fails its writes or is too slow"),
            cluster: [
                add.one(
                    "cluster_chunks_below_minimum",
                    "Chunks with fewer live copies than their bucket requires",
                ),
                add.one("cluster_unreadable_groups", "Groups that have a chunk with no live copy"),
                add.one("cluster_pending_moves", "Chunks that nodes have been told to fetch"),
                add.one("cluster_nodes_down", "Nodes that are silent or dead"),
                add.one("cluster_nodes_sick", "Nodes that are up, with a sick disk"),
                add.one("cluster_rolled_back", "Whether the catalog has lately gone back in time"),
            ],
            registry: add.0,
        }
    }
}

impl Metrics {
    pub(crate) fn record_request(&self, protocol: Protocol, has_failed: bool) {
        self.requests[protocol as usize].inc();
        self.failures[protocol as usize].inc_by(has_failed.into());
    }

    pub(crate) fn record_read(&self, source: ReadSource, bytes: usize) {
        self.reads[source as usize].inc();
        self.read_bytes[source as usize].inc_by(bytes as u64);
        let [node, site, remote] = self.reads.each_ref().map(|reads| reads.get() as f64);
        self.local_fraction.set((node + site) / (node + site + remote));
    }

    pub(crate) fn record_cross_site(&self, purpose: CrossSite, bytes: usize) {
        self.cross_site_bytes[purpose as usize].inc_by(bytes as u64);
    }

    pub(crate) fn record_rounds<'a>(
        &self,
        (active, converged): (usize, usize),
        groups: impl Iterator<Item = &'a Progress>,
    ) {
        let (mut spread, mut cost, mut reads) = (0.0, 0.0, 0.0);
        for progress in groups {
            spread = progress.spread.max(spread);
            cost += progress.cost * progress.cell_reads;
            reads += progress.cell_reads;
        }
        self.spread.set(spread);
        self.cost.set(if reads > 0.0 { cost / reads } else { 0.0 });
        set(&self.groups, [active as u64, converged as u64]);
    }

    pub(crate) fn record_room(&self, report: &HeartbeatRequest) {
        set(&self.room, [report.used_bytes, report.free_bytes, report.set_aside_bytes]);
    }

    pub(crate) fn record_cluster(&self, health: ClusterHealth) {
        let figures = [
            health.chunks_below_minimum,
            health.unreadable_groups,
            health.pending_moves,
            health.nodes_down,
            health.nodes_sick,
            health.rolled_back.into(),
        ];
        set(&self.cluster, figures);
    }
}

fn set<const N: usize>(gauges: &[IntGauge; N], values: [u64; N]) {
    for (gauge, value) in gauges.iter().zip(values) {
        gauge.set(value);
    }
}
