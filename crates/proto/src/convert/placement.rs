//! Plans, demand and the messages of rounds.

use std::time::Duration;

use isobar_placement::{Announcement, Bid, Cell, Demand, Entry, Flow, Link, Offer, Plan};
use isobar_types::{GroupName, NodeId};

use super::{Malformed, at_most, collect, name, quantity, required};
use crate::v1::{self, announce_request, heartbeat_request};

/// More than one node can serve in a second, and longer than any link.
const MAX_ACCESSES: f64 = 1e8;
const MAX_BYTES: f64 = 1e13;
const MAX_ROUND_TRIP_US: f64 = 3600e6;
/// With leeway for rounding.
const MAX_SHARE: f64 = 1.001;

impl From<&Plan> for v1::Plan {
    fn from(plan: &Plan) -> Self {
        let cell = |cell: &Cell| v1::plan::Cell {
            members: cell.members.iter().map(|member| member.0).collect(),
            barred: cell.barred.iter().map(|member| member.0).collect(),
            split: Some((&cell.split).into()),
        };
        let cells = plan.cells.iter().map(cell).collect();
        Self {
            revision: plan.revision,
            catalog_position: plan.catalog_position,
            bytes: plan.bytes,
            cells,
        }
    }
}

impl TryFrom<v1::Plan> for Plan {
    type Error = Malformed;

    fn try_from(plan: v1::Plan) -> Result<Self, Malformed> {
        let cells = collect(plan.cells)?;
        Ok(Self {
            revision: plan.revision,
            catalog_position: plan.catalog_position,
            bytes: plan.bytes,
            cells,
        })
    }
}

impl TryFrom<v1::plan::Cell> for Cell {
    type Error = Malformed;

    fn try_from(cell: v1::plan::Cell) -> Result<Self, Malformed> {
        let [members, barred] =
            [cell.members, cell.barred].map(|nodes| nodes.into_iter().map(NodeId).collect());
        Ok(Self { members, barred, split: required(cell.split, "split")? })
    }
}

impl From<Flow> for v1::Flow {
    fn from(Flow { accesses, bytes, requests }: Flow) -> Self {
        Self { accesses, bytes, requests }
    }
}

impl TryFrom<v1::Flow> for Flow {
    type Error = Malformed;

    fn try_from(flow: v1::Flow) -> Result<Self, Malformed> {
        Ok(Self {
            accesses: at_most(MAX_ACCESSES, flow.accesses, "accesses")?,
            bytes: at_most(MAX_BYTES, flow.bytes, "bytes")?,
            requests: quantity(flow.requests, "requests")?,
        })
    }
}

impl From<(GroupName, Demand)> for heartbeat_request::Demand {
    fn from((group, demand): (GroupName, Demand)) -> Self {
        Self {
            group: group.as_str().into(),
            reads: Some(demand.reads.into()),
            writes: Some(demand.writes.into()),
            lasting_reads: Some(demand.lasting_reads.into()),
        }
    }
}

impl TryFrom<heartbeat_request::Demand> for (GroupName, Demand) {
    type Error = Malformed;

    fn try_from(demand: heartbeat_request::Demand) -> Result<Self, Malformed> {
        let (reads, writes) =
            (required(demand.reads, "reads")?, required(demand.writes, "writes")?);
        Ok((
            name(&demand.group)?,
            Demand {
                reads,
                writes,
                lasting_reads: required(demand.lasting_reads, "lasting_reads")?,
            },
        ))
    }
}

impl From<Link> for heartbeat_request::Link {
    fn from(link: Link) -> Self {
        Self {
            round_trip_us: link.round_trip.as_micros() as u64,
            transfer_per_gb: link.transfer_per_gb,
        }
    }
}

impl TryFrom<heartbeat_request::Link> for Link {
    type Error = Malformed;

    fn try_from(link: heartbeat_request::Link) -> Result<Self, Malformed> {
        let transfer_per_gb = quantity(link.transfer_per_gb, "transfer_per_gb")?;
        at_most(MAX_ROUND_TRIP_US, link.round_trip_us as f64, "round_trip_us")?;
        Ok(Self { round_trip: Duration::from_micros(link.round_trip_us), transfer_per_gb })
    }
}

impl From<&Announcement> for v1::AnnounceRequest {
    /// The sender fills in the recipient.
    fn from(announcement: &Announcement) -> Self {
        let entry = |entry: &Entry| announce_request::Entry {
            group: entry.group.as_str().into(),
            plan: Some((&entry.plan).into()),
            reads: Some(entry.reads.into()),
            writes: Some(entry.writes.into()),
            bid: entry.bid.map(Into::into),
        };
        let entries = announcement.entries.iter().map(entry).collect();
        Self {
            to: None,
            session: Some(announcement.session.into()),
            sequence: announcement.sequence,
            entries,
        }
    }
}

impl TryFrom<v1::AnnounceRequest> for Announcement {
    type Error = Malformed;

    fn try_from(request: v1::AnnounceRequest) -> Result<Self, Malformed> {
        Ok(Self {
            session: required(request.session, "session")?,
            sequence: request.sequence,
            entries: collect(request.entries)?,
        })
    }
}

impl TryFrom<announce_request::Entry> for Entry {
    type Error = Malformed;

    fn try_from(entry: announce_request::Entry) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&entry.group)?,
            plan: required(entry.plan, "plan")?,
            reads: required(entry.reads, "reads")?,
            writes: required(entry.writes, "writes")?,
            bid: entry.bid.map(Bid::try_from).transpose()?,
        })
    }
}

impl From<Bid> for announce_request::Bid {
    fn from(
        Bid {
            offer: Offer { share, marginal, curvature, ceiling },
            limit,
            link_cost,
            cost,
            gain,
            gain_error,
        }: Bid,
    ) -> Self {
        Self { share, marginal, curvature, ceiling, limit, link_cost, cost, gain, gain_error }
    }
}

impl TryFrom<announce_request::Bid> for Bid {
    type Error = Malformed;

    fn try_from(bid: announce_request::Bid) -> Result<Self, Malformed> {
        let offer = Offer {
            share: at_most(MAX_SHARE, bid.share, "share")?,
            marginal: quantity(bid.marginal, "marginal")?,
            curvature: quantity(bid.curvature, "curvature")?,
            ceiling: at_most(MAX_SHARE, bid.ceiling, "ceiling")?,
        };
        quantity(bid.gain.abs(), "gain")?;
        Ok(Self {
            offer,
            limit: at_most(MAX_SHARE, bid.limit, "limit")?,
            link_cost: quantity(bid.link_cost, "link_cost")?,
            cost: quantity(bid.cost, "cost")?,
            gain: bid.gain,
            gain_error: quantity(bid.gain_error, "gain_error")?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_that_is_not_a_number_or_is_absurd_never_gets_in() {
        let bid = announce_request::Bid::default();
        assert!(Bid::try_from(bid).is_ok() && Flow::try_from(v1::Flow::default()).is_ok());
        for bad in [f64::NAN, f64::INFINITY, -1e40, 1e40] {
            let spoilers: [fn(&mut announce_request::Bid) -> &mut f64; 9] = [
                |bid| &mut bid.share,
                |bid| &mut bid.marginal,
                |bid| &mut bid.curvature,
                |bid| &mut bid.ceiling,
                |bid| &mut bid.cost,
                |bid| &mut bid.gain,
                |bid| &mut bid.gain_error,
                |bid| &mut bid.limit,
                |bid| &mut bid.link_cost,
            ];
            for field in spoilers {
                let mut spoilt = bid;
                *field(&mut spoilt) = bad;
                assert!(Bid::try_from(spoilt).is_err(), "{spoilt:?}");
            }
            assert!(Flow::try_from(v1::Flow { requests: bad, ..Default::default() }).is_err());
        }
        assert!(Bid::try_from(announce_request::Bid { share: 2.0, ..bid }).is_err());
        assert!(Flow::try_from(v1::Flow { accesses: 1e12, ..Default::default() }).is_err());
        assert!(
            Link::try_from(heartbeat_request::Link {
                round_trip_us: u64::MAX,
                transfer_per_gb: 0.0
            })
            .is_err()
        );
    }
}
