//! Raft's heartbeats, which are sent only while no entries do their job.
//!
//! openraft has one append in flight to each member, so a write behind a heartbeat waits a round trip more.

use std::time::Duration;

use openraft::Raft;

use super::types::Types;

/// openraft also gives each append this long, so it must cover a round trip between continents.
pub(super) const PERIOD: Duration = Duration::from_millis(500);

/// Turns heartbeats off while the log is growing.
///
/// A member then hears nothing for at most 1.75 s, and waits 4.5 s or more before it calls an election.
pub(super) async fn pause_while_busy(raft: Raft<Types>) {
    let (metrics, mut earlier) = (raft.metrics(), None);
    while metrics.borrow().running_state.is_ok() {
        let last_entry = metrics.borrow().last_log_index;
        raft.runtime_config().heartbeat(last_entry == earlier);
        earlier = last_entry;
        tokio::time::sleep(PERIOD).await;
    }
}
