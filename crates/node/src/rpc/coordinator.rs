//! Calls to whichever coordinator leads.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use isobar_daemon::{DaemonChannel, Dialer};
use isobar_proto::{
    Address, LEADER_HINT, sized,
    v1::{self, admin_client::AdminClient, coordinator_client::CoordinatorClient as Stub},
    with_timeout,
};
use isobar_types::Timing;
use parking_lot::Mutex;
use tonic::{Code, Response, Status};

use crate::{
    cluster::SessionInfo,
    error::{CallError, ErrorKind},
};

/// How long to wait for one answer, and for how long to go on asking.
#[derive(Clone, Copy)]
pub(crate) struct RetryPolicy {
    attempt: Duration,
    total: Duration,
}

impl RetryPolicy {
    pub(crate) const BRIEF: Self =
        Self { attempt: Duration::from_secs(3), total: Duration::from_secs(1) };
    /// This is long enough for an election.
    pub(crate) const USUAL: Self =
        Self { attempt: Duration::from_secs(4), total: Duration::from_secs(10) };
    /// This is also long enough for a commit to wait out a lease.
    pub(crate) const LONG: Self = Self {
        attempt: Timing::MAX_LEASE.saturating_add(Duration::from_secs(5)),
        total: Duration::from_secs(25),
    };
}

/// Finds the leader among the coordinators, and repeats calls until it answers.
pub(crate) struct CoordinatorClient {
    configured: Vec<Address>,
    /// The configured addresses, and the others that heartbeats have told of.
    addresses: Mutex<Vec<Address>>,
    dialer: Arc<Dialer>,
    leader: Mutex<Address>,
    /// Counts the turns through `addresses`. Hints do not move it, or one that is out of date could
    /// send every call round the same few.
    turn: AtomicUsize,
}

impl CoordinatorClient {
    /// There is at least one address.
    pub(crate) fn new(addresses: Vec<Address>, dialer: Arc<Dialer>) -> Self {
        Self {
            leader: Mutex::new(addresses[0].clone()),
            configured: addresses.clone(),
            turn: AtomicUsize::new(1),
            addresses: Mutex::new(addresses),
            dialer,
        }
    }

    pub(crate) fn set_members(&self, members: impl Iterator<Item = Address>) {
        let others = members.filter(|member| !self.configured.contains(member));
        *self.addresses.lock() = self.configured.iter().cloned().chain(others).collect();
    }

    /// Calls the service that is for nodes.
    pub(crate) async fn call<T, F>(
        &self,
        retry: RetryPolicy,
        call: impl Fn(Stub<DaemonChannel>) -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.repeat(retry, |channel| call(sized!(Stub::new(channel)))).await
    }

    /// Calls the service that is for operators.
    pub(crate) async fn call_admin<T, F>(
        &self,
        retry: RetryPolicy,
        call: impl Fn(AdminClient<DaemonChannel>) -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.repeat(retry, |channel| call(sized!(AdminClient::new(channel)))).await
    }

    /// Repeats a call until a leader answers it. Only `Unavailable` leaves its outcome unknown.
    async fn repeat<T, F>(
        &self,
        retry: RetryPolicy,
        call: impl Fn(DaemonChannel) -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let began = Instant::now();
        let mut pause = Duration::from_millis(10);
        loop {
            let address = self.leader.lock().clone();
            let status =
                match with_timeout(retry.attempt, call(self.dialer.connect(&address)?)).await {
                    Err(status) if status.code() == Code::Unavailable => status,
                    answer => return Ok(answer?),
                };
            self.try_another(&address, &status);
            if began.elapsed() > retry.total {
                let cause = status.message();
                return Err(CallError::new(
                    ErrorKind::Unavailable,
                    match self.addresses.lock().len() {
                        1 => format!(
                            "the coordinator at {address} is out of reach ({cause}): check that it is running"
                        ),
                        all => format!(
                            "no leader was found among {all} coordinators ({address}: {cause}): check that most of them are running"
                        ),
                    },
                ));
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(Duration::from_millis(250));
        }
    }

    fn try_another(&self, failed: &Address, status: &Status) {
        let hint =
            status.metadata().get(LEADER_HINT).and_then(|hint| hint.to_str().ok()?.parse().ok());
        let addresses = self.addresses.lock().clone();
        let next = || addresses[self.turn.fetch_add(1, Relaxed) % addresses.len()].clone();
        let mut leader = self.leader.lock();
        // Another call may have found the leader meanwhile.
        if *leader == *failed {
            let mut others =
                hint.into_iter().chain(std::iter::repeat_with(next).take(addresses.len()));
            *leader = others.find(|other| other != failed).unwrap_or_else(|| failed.clone());
        }
    }
}

impl From<SessionInfo> for v1::Caller {
    fn from(info: SessionInfo) -> Self {
        Self {
            cluster: info.cluster.0,
            session: Some(info.session.into()),
            position: Some(info.position.into()),
        }
    }
}
