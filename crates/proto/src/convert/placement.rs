//! Plans, demand and the messages of rounds.

use std::time::Duration;

use isobar_placement::{
    Announcement, Bid, Cell, Content, Demand, Entry, Flow, Link, Notice, Offer, Outline, Plan,
    Report, Source, Verdict,
};
use isobar_types::{GroupName, NodeId, Split};

use super::{Malformed, at_most, collect, name, quantity, required};
use crate::v1::{
    self,
    announce_request::{self, Relayed},
    heartbeat_request,
};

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
            first_reads: Some(demand.first_reads.into()),
            guest_reads: Some(demand.guest_reads.into()),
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
                // Nodes of release 0.1 send neither.
                first_reads: demand.first_reads.unwrap_or_default().try_into()?,
                guest_reads: demand.guest_reads.unwrap_or_default().try_into()?,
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
        let (entries, relayed) = match &announcement.content {
            Content::Broadcast(entries) => (entries.iter().map(entry).collect(), None),
            Content::Reports(reports) => {
                let reports = reports.iter().map(Into::into).collect();
                (Vec::new(), Some(Relayed::Reports(announce_request::Reports { reports })))
            }
            Content::Notices(notices) => {
                let notices = notices.iter().map(Into::into).collect();
                (Vec::new(), Some(Relayed::Notices(announce_request::Notices { notices })))
            }
            Content::Invitation => (Vec::new(), Some(Relayed::Invitation(v1::Empty {}))),
        };
        Self {
            to: None,
            session: Some(announcement.session.into()),
            sequence: announcement.sequence,
            entries,
            relayed,
        }
    }
}

impl TryFrom<v1::AnnounceRequest> for Announcement {
    type Error = Malformed;

    fn try_from(request: v1::AnnounceRequest) -> Result<Self, Malformed> {
        let content = match request.relayed {
            None => Content::Broadcast(collect(request.entries)?),
            Some(Relayed::Reports(list)) => Content::Reports(collect(list.reports)?),
            Some(Relayed::Notices(list)) => Content::Notices(collect(list.notices)?),
            Some(Relayed::Invitation(_)) => Content::Invitation,
        };
        Ok(Self {
            session: required(request.session, "session")?,
            sequence: request.sequence,
            content,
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

impl From<&Outline> for announce_request::Outline {
    fn from(outline: &Outline) -> Self {
        Self { plan: Some((&outline.plan).into()), fingerprint: outline.fingerprint }
    }
}

impl TryFrom<announce_request::Outline> for Outline {
    type Error = Malformed;

    fn try_from(outline: announce_request::Outline) -> Result<Self, Malformed> {
        Ok(Self { plan: required(outline.plan, "plan")?, fingerprint: outline.fingerprint })
    }
}

impl From<&Report> for announce_request::Report {
    fn from(report: &Report) -> Self {
        Self {
            group: report.group.as_str().into(),
            outline: Some((&report.outline).into()),
            census: report.census,
            reads: Some(report.reads.into()),
            writes: Some(report.writes.into()),
            bid: report.bid.map(Into::into),
        }
    }
}

impl TryFrom<announce_request::Report> for Report {
    type Error = Malformed;

    fn try_from(report: announce_request::Report) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&report.group)?,
            outline: required(report.outline, "outline")?,
            census: report.census,
            reads: required(report.reads, "reads")?,
            writes: required(report.writes, "writes")?,
            bid: report.bid.map(Bid::try_from).transpose()?,
        })
    }
}

impl From<&Notice> for announce_request::Notice {
    fn from(notice: &Notice) -> Self {
        let source = |source: &Source| announce_request::Source {
            node: source.node.0,
            reads: Some(source.reads.into()),
            writes: Some(source.writes.into()),
        };
        Self {
            group: notice.group.as_str().into(),
            outline: Some((&notice.outline).into()),
            census: notice.census.iter().map(source).collect(),
            verdict: notice.verdict.as_ref().map(Into::into),
        }
    }
}

impl TryFrom<announce_request::Notice> for Notice {
    type Error = Malformed;

    fn try_from(notice: announce_request::Notice) -> Result<Self, Malformed> {
        Ok(Self {
            group: name(&notice.group)?,
            outline: required(notice.outline, "outline")?,
            census: collect(notice.census)?,
            verdict: notice.verdict.map(Verdict::try_from).transpose()?,
        })
    }
}

impl TryFrom<announce_request::Source> for Source {
    type Error = Malformed;

    fn try_from(source: announce_request::Source) -> Result<Self, Malformed> {
        Ok(Self {
            node: NodeId(source.node),
            reads: required(source.reads, "reads")?,
            writes: required(source.writes, "writes")?,
        })
    }
}

impl From<&Verdict> for announce_request::Verdict {
    fn from(verdict: &Verdict) -> Self {
        Self {
            share: verdict.share,
            marginal: verdict.marginal,
            link_cost: verdict.link_cost,
            cost: verdict.cost,
            spread: verdict.spread,
            mean_marginal: verdict.mean_marginal,
            dearest_marginal: verdict.dearest_marginal,
            is_whole: verdict.is_whole,
            is_worthwhile: verdict.is_worthwhile,
            proposal: verdict.proposal.as_ref().map(|(split, _)| split.into()),
            gain_dollars: verdict.proposal.as_ref().map_or(0.0, |(_, gain)| *gain),
        }
    }
}

impl TryFrom<announce_request::Verdict> for Verdict {
    type Error = Malformed;

    fn try_from(verdict: announce_request::Verdict) -> Result<Self, Malformed> {
        let gain_dollars = quantity(verdict.gain_dollars, "gain_dollars")?;
        let split = verdict.proposal.map(Split::try_from).transpose()?;
        Ok(Self {
            share: at_most(MAX_SHARE, verdict.share, "share")?,
            marginal: quantity(verdict.marginal, "marginal")?,
            link_cost: quantity(verdict.link_cost, "link_cost")?,
            cost: quantity(verdict.cost, "cost")?,
            spread: quantity(verdict.spread, "spread")?,
            mean_marginal: quantity(verdict.mean_marginal, "mean_marginal")?,
            dearest_marginal: quantity(verdict.dearest_marginal, "dearest_marginal")?,
            is_whole: verdict.is_whole,
            is_worthwhile: verdict.is_worthwhile,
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
        let outline = Outline { plan, fingerprint: 4 };
        let (reads, writes) = (Flow { accesses: 1.0, bytes: 2.0, requests: 3.0 }, Flow::default());
        let verdict = Verdict {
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
        let notice = Notice {
            group: group.clone(),
            outline: outline.clone(),
            census: vec![Source { node, reads, writes }],
            verdict: Some(verdict),
        };
        let report = Report { group, outline, census: Some(5), reads, writes, bid: None };
        for content in [
            Content::Broadcast(Vec::new()),
            Content::Reports(vec![report]),
            Content::Notices(vec![notice]),
            Content::Invitation,
        ] {
            let sent = Announcement { session: Session { node, number: 1 }, sequence: 6, content };
            assert_eq!(Announcement::try_from(v1::AnnounceRequest::from(&sent)).unwrap(), sent);
        }
    }

    #[test]
    fn a_verdict_with_an_absurd_figure_never_gets_in() {
        let spoilers: [fn(&mut announce_request::Verdict) -> &mut f64; 8] = [
            |verdict| &mut verdict.share,
            |verdict| &mut verdict.marginal,
            |verdict| &mut verdict.link_cost,
            |verdict| &mut verdict.cost,
            |verdict| &mut verdict.spread,
            |verdict| &mut verdict.mean_marginal,
            |verdict| &mut verdict.dearest_marginal,
            |verdict| &mut verdict.gain_dollars,
        ];
        assert!(Verdict::try_from(announce_request::Verdict::default()).is_ok());
        for field in spoilers {
            for bad in [f64::NAN, f64::INFINITY, -1.0, 1e40] {
                let mut spoilt = announce_request::Verdict::default();
                *field(&mut spoilt) = bad;
                assert!(Verdict::try_from(spoilt).is_err(), "{bad}");
            }
        }
    }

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
