//! The passing of time: declaring silent nodes dead, and keeping the history that estimates rest on.

use std::{sync::Arc, time::Duration};

use isobar_catalog::{Command, View};
use tonic::Status;
use tracing::{info, warn};

use super::Leader;

/// An idle cluster writes to its catalog this often, and a change of leader loses at most this much history.
const RECORD_PERIOD: Duration = Duration::from_mins(10);

impl Leader {
    /// Counts `elapsed` against every node, and declares dead those that have been silent too long.
    pub(super) async fn check_pulses(self: &Arc<Self>, elapsed: Duration) -> Result<(), Status> {
        let overdue = self.roster.lock().let_time_pass(elapsed);
        let period = RECORD_PERIOD.min(self.upload_expiry.min(self.set_aside_for) / 4);
        if !overdue.is_empty() || self.roster.lock().has_news(period) {
            self.record_time().await?;
            // The catalog's clock may have been a period behind when an upload was last active.
            self.expire_uploads((self.upload_expiry + period).as_secs_f64()).await?;
            self.free_set_aside((self.set_aside_for + period).as_secs_f64()).await?;
        }
        let silent_for = self.policy.timing.dead_after;
        for node in overdue {
            if self
                .propose(Command::DeclareDead {
                    session: node.session,
                    silent_seconds: silent_for.as_secs_f64(),
                })
                .await?
                .is_ok()
            {
                warn!(node = %node.name, site = %node.site, ?silent_for, "node failed");
            }
        }
        Ok(())
    }

    async fn expire_uploads(self: &Arc<Self>, idle_seconds: f64) -> Result<(), Status> {
        while let Some(first) =
            self.consensus.read(move |view| view.idle_uploads(idle_seconds, 1)).await?.pop()
        {
            self.propose(Command::ExpireUploads { idle_seconds }).await.map(drop)?;
            info!(first = %first.path, "abandoned uploads expired");
        }
        Ok(())
    }

    /// Records which coordinators have a log, so that one that has lost it can be told from a new one.
    pub(crate) async fn note_members(self: &Arc<Self>) -> Result<(), Status> {
        let before = self.consensus.read(View::coordinators).await?;
        let now = self.consensus.members_that_have_served(&before);
        if now == before { Ok(()) } else { self.propose(Command::NoteMembers(now)).await.map(drop) }
    }

    /// Must come before a node fails or returns, so that the time is booked to the state that it was spent in.
    pub(crate) async fn record_time(self: &Arc<Self>) -> Result<(), Status> {
        let elapse = self.roster.lock().take_unrecorded();
        self.propose(elapse).await.map(drop)
    }
}
