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
    /// Counting each once.
    pub bytes: u64,
    /// As measured, by site.
    pub demand: BTreeMap<String, SiteDemand>,
    /// The group's target.
    pub present: Placement,
    /// The best others that the rules allow, best first.
    pub alternatives: Vec<Placement>,
    /// What keeps the group from a placement that would be better.
    pub limits: Vec<Limit>,
    /// The reason for a change that the planner favours now.
    pub pending: Option<String>,
    /// The last few, oldest first.
    pub decisions: Vec<Decision>,
}

/// One site's use of a group.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SiteDemand {
    /// Chunks a second.
    pub reads: f64,
    /// A second.
    pub read_bytes: f64,
    /// Chunks a second.
    pub writes: f64,
    /// A second.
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
    /// Of keeping the copies.
    pub storage: f64,
    /// Of reads that cross between sites.
    pub read_transfer: f64,
    /// Of writes that do.
    pub write_transfer: f64,
    /// Of the time on links and disks, without queues.
    pub waiting: f64,
    /// Dollars to get there, paid once.
    pub move_dollars: f64,
}

/// Something that binds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Limit {
    /// `minimum`, `maximum`, `lifetime`, `pin`, `forbid`, `max_wait`, `room`, `paused` or `probation`.
    pub kind: String,
    /// In words.
    pub detail: String,
}

/// A past change of target.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Decision {
    /// By the coordinator's clock.
    pub unix_ms: u64,
    /// The new shares, in words.
    pub placement: String,
    /// In words.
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
