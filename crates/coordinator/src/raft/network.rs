//! Sending Raft's messages to the other members, over gRPC.

use std::{collections::BTreeMap, error::Error, io, sync::Arc, time::Duration};

use futures::future::join_all;
use isobar_daemon::{DaemonChannel, Dialer};
use isobar_proto::{
    Address, Malformed,
    v1::{self, append_entries_response::Result as Appended, raft_client::RaftClient},
    with_timeout,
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
};
use tokio::sync::watch;
use tonic::Code;

use super::{
    convert::*,
    state_machine::SnapshotSource,
    types::{MemberId, MemberRecord, Types},
};
use crate::error::NoAnswer;

const GREET_TIMEOUT: Duration = Duration::from_secs(1);

type CallError<E = openraft::error::Infallible> =
    RPCError<MemberId, MemberRecord, RaftError<MemberId, E>>;

/// Knows where the other members are, and makes connections to them.
#[derive(Clone)]
pub(super) struct Network {
    /// The addresses in the settings. They win over the log, so that members can be given new addresses.
    pub(super) addresses: Arc<BTreeMap<MemberId, Address>>,
    dialer: Arc<Dialer>,
    snapshots: SnapshotSource,
    /// A random number that tells this process from another that is the same member.
    pub(super) process: u64,
    /// This is set when the process must stop, because it is a clone or its history is not the others'.
    pub(super) stop_reason: watch::Sender<String>,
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
            stop_reason: watch::Sender::default(),
        }
    }

    pub(super) fn address(&self, member: MemberId, record: &MemberRecord) -> Option<Address> {
        self.addresses.get(&member).cloned().or_else(|| record.address.parse().ok())
    }

    /// Asks the coordinator at `address` about itself and `member`.
    pub(super) async fn greet(
        &self,
        address: &Address,
        member: MemberId,
    ) -> Result<v1::Recognition, NoAnswer> {
        let call = async {
            RaftClient::new(self.dialer.connect(address)?).greet(v1::Greeting { member }).await
        };
        Ok(with_timeout(GREET_TIMEOUT, call).await?)
    }

    /// Greets the coordinators at these addresses side by side.
    pub(super) async fn greet_all(
        &self,
        addresses: impl IntoIterator<Item = Address>,
        member: MemberId,
    ) -> Vec<(Address, Option<v1::Recognition>)> {
        let greet = async |address| {
            let answer = self.greet(&address, member).await.ok();
            (address, answer)
        };
        join_all(addresses.into_iter().map(greet)).await
    }
}

/// Sends Raft's messages to one other member.
pub(super) struct Connection {
    member: MemberId,
    channel: Option<DaemonChannel>,
    network: Network,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Connection;

    async fn new_client(&mut self, member: MemberId, record: &MemberRecord) -> Connection {
        Connection {
            member,
            channel: self
                .address(member, record)
                .and_then(|address| self.dialer.connect(&address).ok()),
            network: self.clone(),
        }
    }
}

impl Connection {
    fn client(&self) -> Result<RaftClient<DaemonChannel>, Unreachable> {
        let channel = self
            .channel
            .clone()
            .ok_or_else(|| unreachable(io::Error::other("the member has no address")));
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
        let response = with_timeout(option.hard_ttl(), self.client()?.append_entries(request))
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
        let response = with_timeout(option.hard_ttl(), self.client()?.request_vote(request))
            .await
            .inspect_err(|status| {
                if status.code() == Code::AlreadyExists {
                    self.network.stop_reason.send_replace(status.message().into());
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
        with_timeout(option.hard_ttl(), self.client()?.greet(greeting))
            .await
            .map_err(unreachable)?;
        let snapshot = self.network.snapshots.checked_snapshot().await?;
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
        match with_timeout(option.hard_ttl(), self.client()?.install_snapshot(request)).await {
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
