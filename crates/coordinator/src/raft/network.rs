//! Raft's messages over gRPC, in both directions.

use std::{
    collections::BTreeMap,
    error::Error,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use isobar_catalog::View;
use isobar_proto::{
    Address, Dialer, Line, Malformed,
    v1::{self, append_entries_response::Result as Appended, raft_client::RaftClient, raft_server},
    within,
};
use isobar_types::random_id;
use openraft::{
    RaftNetwork, RaftNetworkFactory, Snapshot,
    error::{
        Fatal, InstallSnapshotError, RPCError, RaftError, RemoteError, ReplicationClosed,
        SnapshotMismatch, StreamingError, Unreachable,
    },
    network::{
        RPCOption,
        snapshot_transport::{Chunked, SnapshotTransport},
    },
    raft::{
        AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest,
        InstallSnapshotResponse, SnapshotResponse, VoteRequest, VoteResponse,
    },
    storage::RaftLogStorage,
};
use tokio::sync::watch;
use tonic::{Code, Request, Response, Status};

use super::{Consensus, MemberId, Seat, Types, convert::*, machine::SnapshotSource};

type CallError<E = openraft::error::Infallible> = RPCError<MemberId, Seat, RaftError<MemberId, E>>;

#[derive(Clone)]
pub(super) struct Network {
    /// From the settings. They win over the log, so that members can be given new addresses.
    pub(super) addresses: Arc<BTreeMap<MemberId, Address>>,
    dialer: Arc<Dialer>,
    snapshots: SnapshotSource,
    /// Tells this process from another that is the same member.
    pub(super) process: u64,
    /// Set when this process must stop, because it is a clone or its history is not the others'.
    pub(super) refusal: watch::Sender<String>,
    has_met_a_leader: Arc<AtomicBool>,
}

impl Network {
    pub(super) fn new(
        addresses: BTreeMap<MemberId, Address>,
        dialer: Arc<Dialer>,
        snapshots: SnapshotSource,
    ) -> Self {
        Self {
            addresses: Arc::new(addresses),
            dialer,
            snapshots,
            process: random_id(),
            refusal: watch::Sender::default(),
            has_met_a_leader: Arc::default(),
        }
    }

    /// Whether this process has had all that some leader had committed.
    pub(super) fn has_met_a_leader(&self) -> bool {
        self.has_met_a_leader.load(Relaxed)
    }

    pub(super) fn address(&self, member: MemberId, seat: &Seat) -> Option<Address> {
        self.addresses.get(&member).cloned().or_else(|| seat.address.parse().ok())
    }

    /// What the coordinator at `address` says of itself and of `member`.
    pub(super) async fn greet(
        &self,
        address: &Address,
        member: MemberId,
    ) -> Result<v1::Recognition, Status> {
        let mut client = RaftClient::new(self.dialer.line(address)?);
        within(Duration::from_secs(1), client.greet(v1::Greeting { member })).await
    }
}

pub(super) struct Connection {
    member: MemberId,
    channel: Option<Line>,
    network: Network,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Connection;

    async fn new_client(&mut self, member: MemberId, seat: &Seat) -> Connection {
        Connection {
            member,
            channel: self.address(member, seat).and_then(|address| self.dialer.line(&address).ok()),
            network: self.clone(),
        }
    }
}

impl Connection {
    fn client(&self) -> Result<RaftClient<Line>, Unreachable> {
        let channel = self
            .channel
            .clone()
            .ok_or_else(|| unreachable(Status::not_found("the member has no address")));
        channel.map(RaftClient::new)
    }
}

fn unreachable(error: impl Error + 'static) -> Unreachable {
    Unreachable::new(&error)
}

impl RaftNetwork<Types> for Connection {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        option: RPCOption,
    ) -> Result<AppendEntriesResponse<MemberId>, CallError> {
        let request = v1::AppendEntriesRequest {
            vote: Some(write_vote(request.vote)),
            previous: request.prev_log_id.map(write_log_id),
            entries: request.entries.into_iter().map(write_entry).collect(),
            committed: request.leader_commit.map(write_log_id),
        };
        let response = within(option.hard_ttl(), self.client()?.append_entries(request))
            .await
            .map_err(unreachable)?;
        Ok(match response.result() {
            Appended::Success => AppendEntriesResponse::Success,
            Appended::Partial => {
                AppendEntriesResponse::PartialSuccess(response.matched.map(read_log_id))
            }
            Appended::Conflict => AppendEntriesResponse::Conflict,
            Appended::HigherVote => {
                AppendEntriesResponse::HigherVote(read_vote(response.vote).map_err(unreachable)?)
            }
            Appended::Unspecified => return Err(unreachable(Malformed::Field("result")).into()),
        })
    }

    async fn vote(
        &mut self,
        request: VoteRequest<MemberId>,
        option: RPCOption,
    ) -> Result<VoteResponse<MemberId>, CallError> {
        let request = v1::VoteRequest {
            vote: Some(write_vote(request.vote)),
            last: request.last_log_id.map(write_log_id),
            process: self.network.process,
        };
        let response = within(option.hard_ttl(), self.client()?.request_vote(request))
            .await
            .inspect_err(|status| {
                if status.code() == Code::AlreadyExists {
                    self.network.refusal.send_replace(status.message().into());
                }
            })
            .map_err(unreachable)?;
        let vote = read_vote(response.vote).map_err(unreachable)?;
        Ok(VoteResponse {
            vote,
            vote_granted: response.granted,
            last_log_id: response.last.map(read_log_id),
        })
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        _unchecked: Snapshot<Types>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        option: RPCOption,
    ) -> Result<SnapshotResponse<MemberId>, StreamingError<Types, Fatal<MemberId>>> {
        // The check reads the whole snapshot, and a member that is down is tried again and again.
        let greeting = v1::Greeting { member: self.member };
        within(option.hard_ttl(), self.client()?.greet(greeting)).await.map_err(unreachable)?;
        let snapshot = self.network.snapshots.sound_snapshot().await?;
        Chunked::send_snapshot(self, vote, snapshot, cancel, option).await
    }

    async fn install_snapshot(
        &mut self,
        request: InstallSnapshotRequest<Types>,
        option: RPCOption,
    ) -> Result<InstallSnapshotResponse<MemberId>, CallError<InstallSnapshotError>> {
        let InstallSnapshotRequest { vote, meta, offset, data, done } = request;
        let position = Some(write_position(meta.last_log_id, &meta.last_membership));
        let request = v1::InstallSnapshotRequest {
            vote: Some(write_vote(vote)),
            position,
            offset,
            data,
            done,
        };
        match within(option.hard_ttl(), self.client()?.install_snapshot(request)).await {
            Ok(vote) => {
                Ok(InstallSnapshotResponse { vote: read_vote(Some(vote)).map_err(unreachable)? })
            }
            // The receiver has restarted, and openraft starts again from the first byte on this error.
            Err(status) if status.code() == Code::OutOfRange => {
                let segment = |offset| (meta.snapshot_id.clone(), offset).into();
                let mismatch = SnapshotMismatch { expect: segment(0), got: segment(offset) };
                Err(RemoteError::new(self.member, RaftError::APIError(mismatch.into())).into())
            }
            Err(status) => Err(unreachable(status).into()),
        }
    }
}

fn stopped(error: impl Error) -> Status {
    Status::unavailable(error.to_string())
}

#[tonic::async_trait]
impl raft_server::Raft for Consensus {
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
        self.check_history(&request)?;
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
        self.network.has_met_a_leader.fetch_or(is_complete && result == Appended::Success, Relaxed);
        Ok(Response::new(v1::AppendEntriesResponse { result: result.into(), matched, vote }))
    }

    async fn request_vote(
        &self,
        request: Request<v1::VoteRequest>,
    ) -> Result<Response<v1::VoteResponse>, Status> {
        let request = request.into_inner();
        let (vote, last) = (read_vote(request.vote)?, request.last.map(read_log_id));
        if !self.may_support((vote.leader_id.node_id, request.process), last).await? {
            return Err(Status::unavailable("another member has a longer log"));
        }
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
        let has_served = self.read(View::coordinators).await?.contains(&request.get_ref().member);
        let last = self.log.clone().get_log_state().await.map_err(stopped)?.last_log_id;
        Ok(Response::new(v1::Recognition {
            has_served,
            member,
            process: self.network.process,
            last: last.map(write_log_id),
            folder: self.log.folder_id().await.map_err(stopped)?,
        }))
    }
}
