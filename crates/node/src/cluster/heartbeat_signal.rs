//! Asking for a heartbeat early, and waiting for one to be answered.

use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

/// Lets other parts hurry the heartbeat loop, and wait for it, without depending on it.
#[derive(Default)]
pub(crate) struct HeartbeatSignal {
    requested: Notify,
    /// When the last answered heartbeat was sent.
    answered: watch::Sender<Option<Instant>>,
}

impl HeartbeatSignal {
    /// Has the next heartbeat sent at once.
    pub(crate) fn request(&self) {
        self.requested.notify_one();
    }

    /// Gets news of the cluster now, if the coordinator answers soon.
    pub(crate) async fn refresh(&self) {
        let (asked, mut answered) = (Some(Instant::now()), self.answered.subscribe());
        self.request();
        let fresh = answered.wait_for(|sent| *sent >= asked);
        let _ = tokio::time::timeout(Duration::from_secs(2), fresh).await;
    }

    pub(crate) fn has_been_answered(&self) -> bool {
        self.answered.borrow().is_some()
    }

    pub(crate) async fn first_answer(&self) {
        let _ = self.answered.subscribe().wait_for(Option::is_some).await;
    }

    /// Waits for another heartbeat to be answered, or for a second.
    pub(crate) async fn next_answer(&self) {
        let mut answered = self.answered.subscribe();
        let _ = tokio::time::timeout(Duration::from_secs(1), answered.changed()).await;
    }

    /// The heartbeat loop waits here, for `period` or until a heartbeat is requested.
    pub(crate) async fn until_due(&self, period: Duration) {
        let _ = tokio::time::timeout(period, self.requested.notified()).await;
    }

    pub(crate) fn handle_answer(&self, sent: Instant) {
        self.answered.send_replace(Some(sent));
    }
}
