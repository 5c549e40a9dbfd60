//! The heartbeats of one session.

use std::{sync::Arc, time::Instant};

use isobar_proto::v1;
use tracing::{info, warn};

use super::{report::StatusReporter, update::ClusterUpdater};
use crate::{
    cluster::{ClusterConfig, HeartbeatSignal, SessionTracker},
    error::{CallError, Classified, ErrorKind},
    rpc::{CoordinatorClient, RetryPolicy},
};

/// Sends the node's status to the coordinator, and applies the answers.
pub(crate) struct HeartbeatLoop {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) coordinator: Arc<CoordinatorClient>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) reporter: StatusReporter,
    pub(crate) session: Arc<SessionTracker>,
    pub(crate) updater: ClusterUpdater,
}

/// How far a session's heartbeats have come.
struct SessionProgress {
    sent: u64,
    has_been_answered: bool,
    demand_restarts: bool,
}

impl HeartbeatLoop {
    /// `started` is when the node began to measure demand.
    pub(super) async fn until_session_ends(&self, started: Instant) {
        let mut was_in_touch = true;
        let mut progress =
            SessionProgress { sent: 0, has_been_answered: false, demand_restarts: true };
        loop {
            let answer = self.send(started, &progress).await;
            match &answer {
                Err(error) if matches!(error.kind(), ErrorKind::Aborted | ErrorKind::Denied) => {
                    return;
                }
                Err(error) if was_in_touch => {
                    warn!(error = error.to_string(), "out of touch with the coordinator")
                }
                Ok(_) if !was_in_touch => info!("in touch with the coordinator again"),
                _ => {}
            }
            // The changes of demand in a heartbeat that failed may not have arrived.
            (was_in_touch, progress.demand_restarts) = (answer.is_ok(), answer.unwrap_or(true));
            progress.has_been_answered |= was_in_touch;
            progress.sent += 1;
            self.heartbeat.until_due(self.config.timing().heartbeat).await;
        }
    }

    /// Returns whether the coordinator wants all demand again.
    async fn send(&self, started: Instant, progress: &SessionProgress) -> Result<bool, CallError> {
        let info = self.session.current()?;
        let request = &v1::HeartbeatRequest {
            caller: Some(info.into()),
            number: progress.sent,
            wants_rules: !progress.has_been_answered,
            ..self.reporter.report(started, progress.demand_restarts).await?
        };
        let sent = Instant::now();
        let answer = self
            .coordinator
            .call(RetryPolicy::BRIEF, |mut client| async move {
                client.heartbeat(request.clone()).await
            })
            .await?;

        if !progress.has_been_answered {
            self.updater.forget_earlier_session(answer.set_aside);
        }
        self.coordinator
            .set_members(answer.coordinators.iter().filter_map(|address| address.parse().ok()));
        let restarts_demand = answer.restart_demand;
        self.updater.apply(info.session, answer, sent)?;
        self.heartbeat.handle_answer(sent);
        Ok(restarts_demand)
    }
}
