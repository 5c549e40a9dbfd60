//! Calls to whichever coordinator leads.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use isobar_proto::{
    Address, Dialer, LEADER_HINT, Line, sized, v1::coordinator_client::CoordinatorClient, within,
};
use isobar_types::Timing;
use parking_lot::Mutex;
use tonic::{Code, Response, Status};

/// How long to wait for one answer, and for how long to go on asking.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    attempt: Duration,
    total: Duration,
}

impl Patience {
    pub(crate) const BRIEF: Self =
        Self { attempt: Duration::from_secs(3), total: Duration::from_secs(1) };
    /// Long enough for an election.
    pub(crate) const USUAL: Self =
        Self { attempt: Duration::from_secs(4), total: Duration::from_secs(10) };
    /// Also long enough for a commit to outwait a lease.
    pub(crate) const LONG: Self = Self {
        attempt: Timing::MAX_LEASE.saturating_add(Duration::from_secs(5)),
        total: Duration::from_secs(25),
    };
}

pub(crate) struct Coordinator {
    configured: Vec<Address>,
    /// Those, and the others that heartbeats have told of.
    addresses: Mutex<Vec<Address>>,
    dialer: Arc<Dialer>,
    leader: Mutex<Address>,
    /// Counts the turns through `addresses`. Hints do not move it, or one that is out of date could
    /// send every call round the same few.
    turn: AtomicUsize,
}

impl Coordinator {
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

    pub(crate) fn learn(&self, members: impl Iterator<Item = Address>) {
        let others = members.filter(|member| !self.configured.contains(member));
        *self.addresses.lock() = self.configured.iter().cloned().chain(others).collect();
    }

    pub(crate) async fn ask<T, F>(
        &self,
        patience: Patience,
        call: impl Fn(CoordinatorClient<Line>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.call(patience, |line| call(sized!(CoordinatorClient::new(line)))).await
    }

    /// Repeats a call until a leader answers it. Only `UNAVAILABLE` leaves its outcome unknown.
    pub(crate) async fn call<T, F>(
        &self,
        patience: Patience,
        call: impl Fn(Line) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let began = Instant::now();
        let mut pause = Duration::from_millis(10);
        loop {
            let address = self.leader.lock().clone();
            let status = match within(patience.attempt, call(self.dialer.line(&address)?)).await {
                Err(status) if status.code() == Code::Unavailable => status,
                answer => return answer,
            };
            self.look_elsewhere(&address, &status);
            if began.elapsed() > patience.total {
                let cause = status.message();
                return Err(Status::unavailable(match self.addresses.lock().len() {
                    1 => format!(
                        "the coordinator at {address} is out of reach ({cause}): check that it is running"
                    ),
                    all => format!(
                        "no leader was found among {all} coordinators ({address}: {cause}): check that most of them are running"
                    ),
                }));
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(Duration::from_millis(250));
        }
    }

    fn look_elsewhere(&self, failed: &Address, status: &Status) {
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
