//! The `Raft` service, which takes the other members' messages.
#![allow(clippy::disallowed_types, reason = "this is a gRPC edge")]

use std::error::Error;

use isobar_catalog::View;
use isobar_proto::{
    Malformed,
    v1::{self, append_entries_response::Result as Appended, raft_server},
};
use openraft::{
    Raft,
    error::RaftError,
    raft::{
        AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, VoteRequest,
        VoteResponse,
    },
    storage::RaftLogStorage,
};
use tonic::{Request, Response, Status};

use super::{
    consensus::Consensus,
    convert::*,
    guards::{GuardError, Guards},
    log::Log,
    types::Types,
};

/// Passes each message that the guards allow on to Raft.
pub(crate) struct RaftService {
    pub(super) raft: Raft<Types>,
    pub(super) log: Log,
    pub(super) consensus: Consensus,
    pub(super) guards: Guards,
    /// A random number that tells this process from another that is the same member.
    pub(super) process: u64,
}

impl From<GuardError> for Status {
    fn from(error: GuardError) -> Self {
        match error {
            // On this code the clone stops itself.
            GuardError::Cloned(_) => Self::already_exists(error.to_string()),
            GuardError::Diverged | GuardError::ShorterLog => Self::unavailable(error.to_string()),
        }
    }
}

fn stopped(error: impl Error) -> Status {
    Status::unavailable(error.to_string())
}

#[tonic::async_trait]
impl raft_server::Raft for RaftService {
    async fn append_entries(
        &self,
        request: Request<v1::AppendEntriesRequest>,
    ) -> Result<Response<v1::AppendEntriesResponse>, Status> {
        let request = request.into_inner();
        let request = AppendEntriesRequest::<Types> {
            vote: read_vote(request.vote)?,
            prev_log_id: request.previous.map(read_log_id),
            entries: request.entries.into_iter().map(read_entry).collect::<Result<_, _>>()?,
            leader_commit: request.committed.map(read_log_id),
        };
        let last = request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id);
        self.guards.check_history(&request)?;
        let is_complete = last >= request.leader_commit;
        let (result, matched, vote) =
            match self.raft.append_entries(request).await.map_err(stopped)? {
                AppendEntriesResponse::Success => (Appended::Success, None, None),
                AppendEntriesResponse::PartialSuccess(matched) => {
                    (Appended::Partial, matched.map(write_log_id), None)
                }
                AppendEntriesResponse::Conflict => (Appended::Conflict, None, None),
                AppendEntriesResponse::HigherVote(vote) => {
                    (Appended::HigherVote, None, Some(write_vote(vote)))
                }
            };
        if is_complete && result == Appended::Success {
            self.guards.set_caught_up();
        }
        Ok(Response::new(v1::AppendEntriesResponse { result: result.into(), matched, vote }))
    }

    async fn request_vote(
        &self,
        request: Request<v1::VoteRequest>,
    ) -> Result<Response<v1::VoteResponse>, Status> {
        let request = request.into_inner();
        let (vote, last) = (read_vote(request.vote)?, request.last.map(read_log_id));
        self.guards.check_candidate(vote.leader_id.node_id, request.process, last).await?;
        let request = VoteRequest::new(vote, last);
        let VoteResponse { vote, vote_granted, last_log_id } =
            self.raft.vote(request).await.map_err(stopped)?;
        Ok(Response::new(v1::VoteResponse {
            vote: Some(write_vote(vote)),
            granted: vote_granted,
            last: last_log_id.map(write_log_id),
        }))
    }

    async fn install_snapshot(
        &self,
        request: Request<v1::InstallSnapshotRequest>,
    ) -> Result<Response<v1::Vote>, Status> {
        let v1::InstallSnapshotRequest { vote, position, offset, data, done } =
            request.into_inner();
        let meta = read_position(position.ok_or(Malformed::Field("position"))?);
        match self
            .raft
            .install_snapshot(InstallSnapshotRequest {
                vote: read_vote(vote)?,
                meta,
                offset,
                data,
                done,
            })
            .await
        {
            Ok(response) => Ok(Response::new(write_vote(response.vote))),
            Err(RaftError::APIError(mismatch)) => Err(Status::out_of_range(mismatch.to_string())),
            Err(fatal) => Err(stopped(fatal)),
        }
    }

    async fn greet(
        &self,
        request: Request<v1::Greeting>,
    ) -> Result<Response<v1::Recognition>, Status> {
        let member = self.raft.metrics().borrow().id;
        let served = self.consensus.read(View::coordinators).await;
        let has_served = served
            .map_err(|error| Status::internal(error.to_string()))?
            .contains(&request.get_ref().member);
        let last = self.log.clone().get_log_state().await.map_err(stopped)?.last_log_id;
        Ok(Response::new(v1::Recognition {
            has_served,
            member,
            process: self.process,
            last: last.map(write_log_id),
            folder: self.log.folder_id().await.map_err(stopped)?,
        }))
    }
}
