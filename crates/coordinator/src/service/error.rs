//! Why a request failed, and the one place where that becomes a gRPC status.
#![allow(clippy::disallowed_types, reason = "this is a gRPC edge")]

use std::{io, str::FromStr};

use futures::stream::BoxStream;
use isobar_catalog::Refusal;
use isobar_proto::{Address, LEADER_HINT, Malformed, Reason};
use tonic::{Code, Response, Status};

use crate::{
    leader::{DrainError, JoinError},
    raft::{ConsensusError, MembershipError},
};

/// Says why a request from a node or an operator failed.
#[derive(Debug, thiserror::Error)]
pub(super) enum RequestError {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    BadAddress(<Address as FromStr>::Err),
    #[error("the limit must be at least 1KiB a second: to stop moves, use `isobar pause`")]
    LimitTooLow,
    #[error("a key needs at least one right")]
    KeyWithoutRights,
    #[error(
        "this node's data belongs to another cluster, or the coordinator has lost its data folder: check `coordinators` here and `data_dir` there"
    )]
    ForeignCluster,
    #[error("no node that the bucket may use is up: see `isobar status`")]
    NoEligibleNode,
    #[error(transparent)]
    NoRandomness(io::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Join(#[from] JoinError),
    #[error(transparent)]
    Drain(#[from] DrainError),
    #[error(transparent)]
    Membership(#[from] MembershipError),
    #[error(transparent)]
    Consensus(#[from] ConsensusError),
}

/// This error makes a node join again.
pub(super) const SESSION_ENDED: RequestError = RequestError::Refused(Refusal::WriteClosed);

/// Every method of a gRPC service returns this.
pub(super) type Reply<T> = Result<Response<T>, Status>;
pub(super) type ReplyStream<T> = BoxStream<'static, Result<T, Status>>;

pub(super) fn reply<T>(result: Result<T, RequestError>) -> Reply<T> {
    Ok(Response::new(result?))
}

impl From<RequestError> for Status {
    fn from(error: RequestError) -> Self {
        use RequestError::*;
        let message = error.to_string();
        let code = match error {
            Refused(refusal)
            | Join(JoinError::Refused(refusal))
            | Drain(DrainError::Refused(refusal)) => return refusal_status(&refusal),
            Consensus(error)
            | Join(JoinError::Consensus(error))
            | Drain(DrainError::Consensus(error)) => return consensus_status(&error),
            NoRandomness(error) => return error.into(),
            Malformed(_) | BadAddress(_) | LimitTooLow | KeyWithoutRights => Code::InvalidArgument,
            ForeignCluster | Join(JoinError::Unmounted { .. }) => Code::PermissionDenied,
            Join(JoinError::NameInUse { .. } | JoinError::Cloned { .. })
            | Membership(MembershipError::AlreadyMember(_)) => Code::AlreadyExists,
            Membership(MembershipError::NoMember(_)) => Code::NotFound,
            NoEligibleNode
            | Drain(DrainError::Blocked(..))
            | Membership(
                MembershipError::NoOwnAddress(_)
                | MembershipError::NoAnswer { .. }
                | MembershipError::NotCaughtUp(_)
                | MembershipError::NoMajority(_),
            ) => Code::FailedPrecondition,
            Drain(DrainError::NotReady) | Membership(MembershipError::Interrupted(_)) => {
                Code::Unavailable
            }
            Join(JoinError::NoSession) => Code::Internal,
        };
        Self::new(code, message)
    }
}

fn consensus_status(error: &ConsensusError) -> Status {
    let mut status = match error {
        ConsensusError::NotLeader { .. } | ConsensusError::LeaderChanged => {
            Status::unavailable(error.to_string())
        }
        ConsensusError::Catalog(_) => Status::internal(error.to_string()),
    };
    if let ConsensusError::NotLeader { leader: Some(address) } = error
        && let Ok(hint) = address.to_string().parse()
    {
        status.metadata_mut().insert(LEADER_HINT, hint);
    }
    status
}

fn refusal_status(refusal: &Refusal) -> Status {
    use Refusal::*;
    let message = refusal.to_string();
    match refusal {
        NoBucket(_) => Reason::NoBucket.status(message),
        NoFile(_) => Reason::NoFile.status(message),
        NoUpload => Reason::NoUpload.status(message),
        NoNode(_) | NoKey(_) | NoSite { .. } => Status::new(Code::NotFound, message),
        BucketExists(_) => Status::new(Code::AlreadyExists, message),
        BucketNotEmpty(_) => Reason::BucketNotEmpty.status(message),
        ConditionUnmet(_) => Reason::ConditionUnmet.status(message),
        PartChanged(_) => Reason::PartChanged.status(message),
        HoldersOutdated => Reason::HoldersOutdated.status(message),
        TooFewNodes { .. } | TooFewCopies(_) | NodeNotEmpty(_) | RollbackKnown | LastAdminKey => {
            Status::new(Code::FailedPrecondition, message)
        }
        CopiesOutOfRange
        | MinimumAboveMaximum { .. }
        | PinnedAndForbidden(_)
        | TooManyPins { .. }
        | Malformed => Status::new(Code::InvalidArgument, message),
        Removed => Status::new(Code::Unauthenticated, message),
        WriteClosed | StaleTarget => Status::new(Code::Aborted, message),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(error: impl Into<RequestError>, code: Code, reason: Option<Reason>) -> Status {
        let error = error.into();
        let (message, status) = (error.to_string(), Status::from(error));
        assert_eq!(
            (status.code(), Reason::of(&status), status.message()),
            (code, reason, &*message)
        );
        status
    }

    #[test]
    fn each_error_has_the_code_and_reason_that_callers_act_on() {
        check(SESSION_ENDED, Code::Aborted, None);
        check(Refusal::NoUpload, Code::NotFound, Some(Reason::NoUpload));
        check(Refusal::HoldersOutdated, Code::FailedPrecondition, Some(Reason::HoldersOutdated));
        check(JoinError::Refused(Refusal::Removed), Code::Unauthenticated, None);
        check(RequestError::ForeignCluster, Code::PermissionDenied, None);
        check(Malformed::Field("caller"), Code::InvalidArgument, None);
        check(DrainError::NotReady, Code::Unavailable, None);
        check(ConsensusError::LeaderChanged, Code::Unavailable, None);
    }

    #[test]
    fn a_follower_names_the_leader_whichever_part_met_the_error() {
        let error =
            || ConsensusError::NotLeader { leader: Some("127.0.0.1:7000".parse().unwrap()) };
        for error in [
            RequestError::from(error()),
            JoinError::from(error()).into(),
            DrainError::from(error()).into(),
        ] {
            let status = check(error, Code::Unavailable, None);
            assert_eq!(status.metadata().get(LEADER_HINT).unwrap(), "127.0.0.1:7000");
        }
    }
}
