//! Why a group is where it is.

use std::collections::BTreeMap;

use isobar_proto::v1;
use serde::Serialize;

use super::TargetCopy;

/// The planner's account of one group.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The files that are placed together.
    pub group: String,
    /// How many there are.
    pub files: u64,
    /// Their size, counting each file once.
    pub bytes: u64,
    /// The measured demand, by site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// The group's target.
    pub present: Placement,
    /// The best others that the rules allow, best first.
    pub alternatives: Vec<Placement>,
    /// What keeps the group from a placement that would be better.
    pub limits: Vec<Limit>,
    /// The reason for a change that the planner favours now.
    pub pending: Option<String>,
    /// The last few changes of target, oldest first.
    pub decisions: Vec<Decision>,
}

/// One site's use of a group.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SiteDemand {
    /// Chunks read per second.
    pub reads: f64,
    /// Bytes read per second.
    pub read_bytes: f64,
    /// Chunks written per second.
    pub writes: f64,
    /// Bytes written per second.
    pub write_bytes: f64,
}

impl SiteDemand {
    pub(super) fn from_wire(
        by_site: BTreeMap<String, v1::explanation::Demand>,
    ) -> BTreeMap<String, Self> {
        let read = |v1::explanation::Demand { reads, read_bytes, writes, write_bytes }| Self {
            reads,
            read_bytes,
            writes,
            write_bytes,
        };
        by_site.into_iter().map(|(site, demand)| (site, read(demand))).collect()
    }
}

/// A placement, with its cost in dollars a day under the measured demand.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Placement {
    /// Each copy's home and shares.
    pub copies: Vec<TargetCopy>,
    /// The sum of the four parts.
    pub cost: f64,
    /// The cost of keeping the copies.
    pub storage: f64,
    /// The cost of reads that cross between sites.
    pub read_transfer: f64,
    /// The cost of writes that cross between sites.
    pub write_transfer: f64,
    /// The cost of the time spent on links and disks, without queues.
    pub waiting: f64,
    /// Dollars to get there, paid once.
    pub move_dollars: f64,
}

/// A rule or a shortage that keeps a group from a cheaper placement.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Limit {
    /// `minimum`, `maximum`, `lifetime`, `pin`, `forbid`, `max_wait`, `room`, `paused` or `probation`.
    pub kind: String,
    /// A description for people to read.
    pub detail: String,
}

/// A past change of target.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Decision {
    /// When it was made, by the coordinator's clock.
    pub unix_ms: u64,
    /// The new shares, in words.
    pub placement: String,
    /// Why it was made, in words.
    pub reason: String,
}

impl Explanation {
    pub(crate) fn from_wire(explanation: v1::Explanation) -> Self {
        use v1::explanation as wire;
        let placement = |wire::Placement {
                             copies,
                             storage,
                             read_transfer,
                             write_transfer,
                             waiting,
                             move_dollars,
                         }| {
            let cost = storage + read_transfer + write_transfer + waiting;
            Placement {
                copies: TargetCopy::from_wire(copies),
                cost,
                storage,
                read_transfer,
                write_transfer,
                waiting,
                move_dollars,
            }
        };
        let decision =
            |wire::Decision { unix_ms, placement, reason }| Decision { unix_ms, placement, reason };
        Self {
            group: explanation.group,
            files: explanation.files,
            bytes: explanation.bytes,
            demand: SiteDemand::from_wire(explanation.demand),
            present: placement(explanation.present.unwrap_or_default()),
            alternatives: explanation.alternatives.into_iter().map(placement).collect(),
            limits: explanation
                .limits
                .into_iter()
                .map(|wire::Limit { kind, detail }| Limit { kind, detail })
                .collect(),
            pending: explanation.pending,
            decisions: explanation.decisions.into_iter().map(decision).collect(),
        }
    }
}
