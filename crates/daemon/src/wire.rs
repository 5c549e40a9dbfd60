//! Plans, demand and the messages of rounds, as they cross the wire.
//!
//! They are here and not in `isobar-proto`, so that a client need not compile the planner.

use std::time::Duration;

use isobar_placement::{
    Announcement, AnnouncementBody, Bid, Cell, Demand, Entry, Flow, Link, MemberReport, NodeDemand,
    Offer, Plan, PlanSummary, RelayUpdate, RoundResult,
};
use isobar_proto::v1::{
    self,
    announce_request::{self, Relayed},
    heartbeat_request,
};
use isobar_proto::{Malformed, at_most, name, quantity};
use isobar_types::{GroupName, NodeId, Split};

/// These are more than one node can serve in a second, and longer than any link.
const MAX_ACCESSES: f64 = 1e8;
const MAX_BYTES: f64 = 1e13;
const MAX_ROUND_TRIP_US: f64 = 3600e6;
/// A share may exceed one by rounding.
const MAX_SHARE: f64 = 1.001;

/// A type of placement's that has a form on the wire.
pub trait Wire: Sized {
    type Message;

    fn to_wire(&self) -> Self::Message;

    /// Refuses any number that placement's sums could not rely on.
    fn from_wire(message: Self::Message) -> Result<Self, Malformed>;
}

/// Converts a field that must be there.
pub fn required<T: Wire>(field: Option<T::Message>, name: &'static str) -> Result<T, Malformed> {
    T::from_wire(field.ok_or(Malformed::Field(name))?)
}

/// Converts a repeated field.
pub fn collect<T: Wire>(field: Vec<T::Message>) -> Result<Vec<T>, Malformed> {
    field.into_iter().map(T::from_wire).collect()
}

impl Wire for Plan {
    type Message = v1::Plan;

    fn to_wire(&self) -> Self::Message {
        let cells = self.cells.iter().map(Wire::to_wire).collect();
        v1::Plan {
            revision: self.revision,
            catalog_position: self.catalog_position,
            bytes: self.bytes,
            cells,
        }
    }

    fn from_wire(plan: v1::Plan) -> Result<Self, Malformed> {
        let cells = collect(plan.cells)?;
        Ok(Self {
            revision: plan.revision,
            catalog_position: plan.catalog_position,
            bytes: plan.bytes,
            cells,
        })
    }
}

impl Wire for Cell {
    type Message = v1::plan::Cell;

    fn to_wire(&self) -> Self::Message {
        v1::plan::Cell {
            members: self.members.iter().map(|member| member.0).collect(),
            barred: self.barred.iter().map(|member| member.0).collect(),
            split: Some((&self.split).into()),
        }
    }

    fn from_wire(cell: v1::plan::Cell) -> Result<Self, Malformed> {
        let [members, barred] =
            [cell.members, cell.barred].map(|nodes| nodes.into_iter().map(NodeId).collect());
        Ok(Self { members, barred, split: isobar_proto::required(cell.split, "split")? })
    }
}

impl Wire for Flow {
    type Message = v1::Flow;

    fn to_wire(&self) -> Self::Message {
        let Flow { accesses, bytes, requests } = *self;
        v1::Flow { accesses, bytes, requests }
    }

    fn from_wire(flow: v1::Flow) -> Result<Self, Malformed> {
        Ok(Self {
            accesses: at_most(MAX_ACCESSES, flow.accesses, "accesses")?,
            bytes: at_most(MAX_BYTES, flow.bytes, "bytes")?,
            requests: quantity(flow.requests, "requests")?,
        })
    }
}

impl Wire for (GroupName, Demand) {
    type Message = heartbeat_request::Demand;

    fn to_wire(&self) -> Self::Message {
        let (group, demand) = self;
        heartbeat_request::Demand {
            group: group.as_str().into(),
            reads: Some(demand.reads.to_wire()),
            writes: Some(demand.writes.to_wire()),
            lasting_reads: Some(demand.lasting_reads.to_wire()),
            first_reads: Some(demand.first_reads.to_wire()),
            guest_reads: Some(demand.guest_reads.to_wire()),
        }
    }

    fn from_wire(demand: heartbeat_request::Demand) -> Result<Self, Malformed> {
        let (reads, writes) =
            (required(demand.reads, "reads")?, required(demand.writes, "writes")?);
        Ok((
            name(&demand.group)?,
            Demand {
                reads,
                writes,
                lasting_reads: required(demand.lasting_reads, "lasting_reads")?,
                // Nodes of release 0.1 send neither.
                first_reads: Flow::from_wire(demand.first_reads.unwrap_or_default())?,
                guest_reads: Flow::from_wire(demand.guest_reads.unwrap_or_default())?,
            },
        ))
    }
}

impl Wire for Link {
    type Message = heartbeat_request::Link;

    fn to_wire(&self) -> Self::Message {
        heartbeat_request::Link {
            round_trip_us: self.round_trip.as_micros() as u64,
            transfer_per_gb: self.transfer_per_gb,
        }
    }

    fn from_wire(link: heartbeat_request::Link) -> Result<Self, Malformed> {
        let transfer_per_gb = quantity(link.transfer_per_gb, "transfer_per_gb")?;
        at_most(MAX_ROUND_TRIP_US, link.round_trip_us as f64, "round_trip_us")?;
        Ok(Self { round_trip: Duration::from_micros(link.round_trip_us), transfer_per_gb })
    }
}

impl Wire for Announcement {
    type Message = v1::AnnounceRequest;

    /// The sender fills in the recipient.
    fn to_wire(&self) -> Self::Message {
        let (entries, relayed) = match &self.content {
            AnnouncementBody::Broadcast(entries) => {
                (entries.iter().map(Wire::to_wire).collect(), None)
            }
            AnnouncementBody::Reports(reports) => {
                let reports = reports.iter().map(Wire::to_wire).collect();
                (Vec::new(), Some(Relayed::Reports(announce_request::MemberReports { reports })))
            }
            AnnouncementBody::Updates(updates) => {
                let updates = updates.iter().map(Wire::to_wire).collect();
                (Vec::new(), Some(Relayed::Updates(announce_request::RelayUpdates { updates })))
            }
            AnnouncementBody::Invitation => (Vec::new(), Some(Relayed::Invitation(v1::Empty {}))),
        };
        v1::AnnounceRequest {
            to: None,
            session: Some(self.session.into()),
            sequence: self.sequence,
            entries,
            relayed,
        }
    }

    fn from_wire(request: v1::AnnounceRequest) -> Result<Self, Malformed> {
        let content = match request.relayed {
            None => AnnouncementBody::Broadcast(collect(request.entries)?),
            Some(Relayed::Reports(list)) => AnnouncementBody::Reports(collect(list.reports)?),
            Some(Relayed::Updates(list)) => AnnouncementBody::Updates(collect(list.updates)?),
            Some(Relayed::Invitation(_)) => AnnouncementBody::Invitation,
        };
        Ok(Self {
            session: isobar_proto::required(request.session, "session")?,
            sequence: request.sequence,
            content,
        })
    }
}

impl Wire for Entry {
    type Message = announce_request::Entry;

    fn to_wire(&self) -> Self::Message {
        announce_request::Entry {
            group: self.group.as_str().into(),
            plan: Some(self.plan.to_wire()),
            reads: Some(self.reads.to_wire()),
            writes: Some(self.writes.to_wire()),
            bid: self.bid.as_ref().map(Wire::to_wire),
        }
    }

    fn from_wire(entry: announce_request::Entry) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&entry.group)?,
            plan: required(entry.plan, "plan")?,
            reads: required(entry.reads, "reads")?,
            writes: required(entry.writes, "writes")?,
            bid: entry.bid.map(Bid::from_wire).transpose()?,
        })
    }
}

impl Wire for Bid {
    type Message = announce_request::Bid;

    fn to_wire(&self) -> Self::Message {
        let Bid {
            offer: Offer { share, marginal, curvature, ceiling },
            limit,
            link_cost,
            cost,
            gain,
            gain_error,
        } = *self;
        announce_request::Bid {
            share,
            marginal,
            curvature,
            ceiling,
            limit,
            link_cost,
            cost,
            gain,
            gain_error,
        }
    }

    fn from_wire(bid: announce_request::Bid) -> Result<Self, Malformed> {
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

impl Wire for PlanSummary {
    type Message = announce_request::PlanSummary;

    fn to_wire(&self) -> Self::Message {
        announce_request::PlanSummary {
            plan: Some(self.plan.to_wire()),
            fingerprint: self.fingerprint,
        }
    }

    fn from_wire(summary: announce_request::PlanSummary) -> Result<Self, Malformed> {
        Ok(Self { plan: required(summary.plan, "plan")?, fingerprint: summary.fingerprint })
    }
}

impl Wire for MemberReport {
    type Message = announce_request::MemberReport;

    fn to_wire(&self) -> Self::Message {
        announce_request::MemberReport {
            group: self.group.as_str().into(),
            summary: Some(self.summary.to_wire()),
            demand_fingerprint: self.demand_fingerprint,
            reads: Some(self.reads.to_wire()),
            writes: Some(self.writes.to_wire()),
            bid: self.bid.as_ref().map(Wire::to_wire),
        }
    }

    fn from_wire(report: announce_request::MemberReport) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&report.group)?,
            summary: required(report.summary, "summary")?,
            demand_fingerprint: report.demand_fingerprint,
            reads: required(report.reads, "reads")?,
            writes: required(report.writes, "writes")?,
            bid: report.bid.map(Bid::from_wire).transpose()?,
        })
    }
}

impl Wire for RelayUpdate {
    type Message = announce_request::RelayUpdate;

    fn to_wire(&self) -> Self::Message {
        announce_request::RelayUpdate {
            group: self.group.as_str().into(),
            summary: Some(self.summary.to_wire()),
            demand: self.demand.iter().map(Wire::to_wire).collect(),
            result: self.result.as_ref().map(Wire::to_wire),
        }
    }

    fn from_wire(update: announce_request::RelayUpdate) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&update.group)?,
            summary: required(update.summary, "summary")?,
            demand: collect(update.demand)?,
            result: update.result.map(RoundResult::from_wire).transpose()?,
        })
    }
}

impl Wire for NodeDemand {
    type Message = announce_request::NodeDemand;

    fn to_wire(&self) -> Self::Message {
        announce_request::NodeDemand {
            node: self.node.0,
            reads: Some(self.reads.to_wire()),
            writes: Some(self.writes.to_wire()),
        }
    }

    fn from_wire(source: announce_request::NodeDemand) -> Result<Self, Malformed> {
        Ok(Self {
            node: NodeId(source.node),
            reads: required(source.reads, "reads")?,
            writes: required(source.writes, "writes")?,
        })
    }
}

impl Wire for RoundResult {
    type Message = announce_request::RoundResult;

    fn to_wire(&self) -> Self::Message {
        announce_request::RoundResult {
            share: self.share,
            marginal: self.marginal,
            link_cost: self.link_cost,
            cost: self.cost,
            spread: self.spread,
            mean_marginal: self.mean_marginal,
            dearest_marginal: self.dearest_marginal,
            is_whole: self.is_whole,
            is_worthwhile: self.is_worthwhile,
            proposal: self.proposal.as_ref().map(|(split, _)| split.into()),
            gain_dollars: self.proposal.as_ref().map_or(0.0, |(_, gain)| *gain),
        }
    }

    fn from_wire(result: announce_request::RoundResult) -> Result<Self, Malformed> {
        let gain_dollars = quantity(result.gain_dollars, "gain_dollars")?;
        let split = result.proposal.map(Split::try_from).transpose()?;
        Ok(Self {
            share: at_most(MAX_SHARE, result.share, "share")?,
            marginal: quantity(result.marginal, "marginal")?,
            link_cost: quantity(result.link_cost, "link_cost")?,
            cost: quantity(result.cost, "cost")?,
            spread: quantity(result.spread, "spread")?,
            mean_marginal: quantity(result.mean_marginal, "mean_marginal")?,
            dearest_marginal: quantity(result.dearest_marginal, "dearest_marginal")?,
            is_whole: result.is_whole,
            is_worthwhile: result.is_worthwhile,
            proposal: split.map(|split| (split, gain_dollars)),
        })
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::Session;

    use super::*;

    #[test]
    fn relayed_messages_cross_the_wire_unchanged() {
        let (node, group): (_, GroupName) = (NodeId(3), "b/0".parse().unwrap());
        let split = Split::weighted(node, []);
        let cells = vec![Cell { members: vec![node], barred: Vec::new(), split: split.clone() }];
        let plan = Plan { revision: 1, catalog_position: 2, bytes: 3, cells };
        let summary = PlanSummary { plan, fingerprint: 4 };
        let (reads, writes) = (Flow { accesses: 1.0, bytes: 2.0, requests: 3.0 }, Flow::default());
        let result = RoundResult {
            share: 0.5,
            marginal: 1.0,
            link_cost: 2.0,
            cost: 3.0,
            spread: 4.0,
            mean_marginal: 5.0,
            dearest_marginal: 6.0,
            is_whole: false,
            is_worthwhile: true,
            proposal: Some((split, 7.0)),
        };
        let update = RelayUpdate {
            group: group.clone(),
            summary: summary.clone(),
            demand: vec![NodeDemand { node, reads, writes }],
            result: Some(result),
        };
        let report =
            MemberReport { group, summary, demand_fingerprint: Some(5), reads, writes, bid: None };
        for content in [
            AnnouncementBody::Broadcast(Vec::new()),
            AnnouncementBody::Reports(vec![report]),
            AnnouncementBody::Updates(vec![update]),
            AnnouncementBody::Invitation,
        ] {
            let sent = Announcement { session: Session { node, number: 1 }, sequence: 6, content };
            assert_eq!(Announcement::from_wire(sent.to_wire()).unwrap(), sent);
        }
    }

    #[test]
    fn a_verdict_with_an_absurd_figure_never_gets_in() {
        let spoilers: [fn(&mut announce_request::RoundResult) -> &mut f64; 8] = [
            |result| &mut result.share,
            |result| &mut result.marginal,
            |result| &mut result.link_cost,
            |result| &mut result.cost,
            |result| &mut result.spread,
            |result| &mut result.mean_marginal,
            |result| &mut result.dearest_marginal,
            |result| &mut result.gain_dollars,
        ];
        assert!(RoundResult::from_wire(announce_request::RoundResult::default()).is_ok());
        for field in spoilers {
            for bad in [f64::NAN, f64::INFINITY, -1.0, 1e40] {
                let mut spoilt = announce_request::RoundResult::default();
                *field(&mut spoilt) = bad;
                assert!(RoundResult::from_wire(spoilt).is_err(), "{bad}");
            }
        }
    }

    #[test]
    fn a_figure_that_is_not_a_number_or_is_absurd_never_gets_in() {
        let bid = announce_request::Bid::default();
        assert!(Bid::from_wire(bid).is_ok() && Flow::from_wire(v1::Flow::default()).is_ok());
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
                assert!(Bid::from_wire(spoilt).is_err(), "{spoilt:?}");
            }
            assert!(Flow::from_wire(v1::Flow { requests: bad, ..Default::default() }).is_err());
        }
        assert!(Bid::from_wire(announce_request::Bid { share: 2.0, ..bid }).is_err());
        assert!(Flow::from_wire(v1::Flow { accesses: 1e12, ..Default::default() }).is_err());
        assert!(
            Link::from_wire(heartbeat_request::Link {
                round_trip_us: u64::MAX,
                transfer_per_gb: 0.0
            })
            .is_err()
        );
    }
}
