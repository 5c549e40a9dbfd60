//! Converts openraft's types to and from Isobar's messages, so that what is stored and sent outlives the library.

use std::collections::{BTreeMap, BTreeSet};

use isobar_proto::{
    Malformed,
    v1::{self, log_entry::Payload},
};
use openraft::{CommittedLeaderId, EntryPayload};

use super::types::{MemberId, MemberRecord, Types};

pub(super) type Vote = openraft::Vote<MemberId>;
pub(super) type LogId = openraft::LogId<MemberId>;
pub(super) type Entry = openraft::Entry<Types>;
pub(super) type StoredMembership = openraft::StoredMembership<MemberId, MemberRecord>;
pub(super) type SnapshotMeta = openraft::SnapshotMeta<MemberId, MemberRecord>;
type Membership = openraft::Membership<MemberId, MemberRecord>;

pub(super) fn write_vote(vote: Vote) -> v1::Vote {
    v1::Vote {
        term: vote.leader_id.term,
        member: vote.leader_id.node_id,
        committed: vote.committed,
    }
}

pub(super) fn read_vote(vote: Option<v1::Vote>) -> Result<Vote, Malformed> {
    let vote = vote.ok_or(Malformed::Field("vote"))?;
    Ok(Vote { committed: vote.committed, ..Vote::new(vote.term, vote.member) })
}

pub(super) fn write_log_id(id: LogId) -> v1::LogId {
    v1::LogId { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
}

pub(super) fn read_log_id(id: v1::LogId) -> LogId {
    LogId::new(CommittedLeaderId::new(id.term, id.leader), id.index)
}

fn write_membership(membership: &Membership) -> v1::Membership {
    let voters = |set: &BTreeSet<MemberId>| v1::membership::Voters {
        members: set.iter().copied().collect(),
    };
    v1::Membership {
        voters: membership.get_joint_config().iter().map(voters).collect(),
        members: membership
            .nodes()
            .map(|(&id, record)| {
                (
                    id,
                    v1::membership::Member {
                        name: record.name.clone(),
                        address: record.address.clone(),
                    },
                )
            })
            .collect(),
    }
}

fn read_membership(membership: v1::Membership) -> Membership {
    let voters =
        membership.voters.into_iter().map(|voters| voters.members.into_iter().collect()).collect();
    let records = membership
        .members
        .into_iter()
        .map(|(id, v1::membership::Member { name, address })| (id, MemberRecord { name, address }));
    Membership::new(voters, records.collect::<BTreeMap<_, _>>())
}

pub(super) fn write_entry(entry: Entry) -> v1::LogEntry {
    let payload = match entry.payload {
        EntryPayload::Blank => None,
        EntryPayload::Normal(proposal) => Some(Payload::Proposal(proposal)),
        EntryPayload::Membership(membership) => {
            Some(Payload::Membership(write_membership(&membership)))
        }
    };
    v1::LogEntry { id: Some(write_log_id(entry.log_id)), payload }
}

pub(super) fn read_entry(entry: v1::LogEntry) -> Result<Entry, Malformed> {
    let payload = match entry.payload {
        None => EntryPayload::Blank,
        Some(Payload::Proposal(proposal)) => EntryPayload::Normal(proposal),
        Some(Payload::Membership(membership)) => {
            EntryPayload::Membership(read_membership(membership))
        }
    };
    Ok(Entry { log_id: read_log_id(entry.id.ok_or(Malformed::Field("id"))?), payload })
}

pub(super) fn write_position(
    applied: Option<LogId>,
    membership: &StoredMembership,
) -> v1::Position {
    v1::Position {
        applied: applied.map(write_log_id),
        membership: Some(write_membership(membership.membership())),
        membership_id: membership.log_id().map(write_log_id),
    }
}

/// A position names its snapshot, since equal positions give equal bytes.
pub(super) fn read_position(position: v1::Position) -> SnapshotMeta {
    let v1::LogId { term, index, .. } = position.applied.unwrap_or_default();
    let membership = read_membership(position.membership.unwrap_or_default());
    SnapshotMeta {
        last_log_id: position.applied.map(read_log_id),
        last_membership: StoredMembership::new(position.membership_id.map(read_log_id), membership),
        snapshot_id: format!("{term}-{index}"),
    }
}
