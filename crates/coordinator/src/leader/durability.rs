//! Turning each bucket's lifetime target into its fewest copies, as failures and repairs are measured.

use std::sync::Arc;

use isobar_catalog::Command;
use isobar_placement::Durability;
use isobar_types::{Bucket, Node};
use tonic::Status;
use tracing::info;

use super::Leader;

/// Until transfers have been measured, repair is taken to be as slow as this many bytes in this many seconds.
const PRIOR_BYTES: f64 = 20e6;
const PRIOR_SECONDS: f64 = 1.0;

/// What every bucket's lifetime rests on.
pub(crate) struct Outlook {
    pub(crate) losses_per_second: f64,
    pub(crate) repair_bytes_per_second: f64,
    pub(crate) is_speed_measured: bool,
    pub(crate) repair_seconds: f64,
    pub(crate) replace_seconds: f64,
    pub(crate) nodes: Vec<Node>,
}

impl Outlook {
    pub(crate) fn of(&self, bucket: &Bucket) -> Durability {
        Durability {
            losses_per_second: self.losses_per_second,
            repair_seconds: self.repair_seconds,
            replace_seconds: self.replace_seconds,
            nodes: bucket.rules.eligible_nodes(&self.nodes),
            most_chunks: bucket.most_chunks,
        }
    }
}

impl Leader {
    pub(crate) fn outlook(&self) -> Outlook {
        let roster = self.roster.lock();
        let totals = roster.totals();
        let repair_bytes_per_second =
            (PRIOR_BYTES + totals.pulled_bytes) / (PRIOR_SECONDS + totals.pulling_seconds);
        let fullest_bytes =
            roster.nodes().map(|node| roster.usage(node.id()).held_bytes).max().unwrap_or(0);
        Outlook {
            losses_per_second: roster.reliability()[0].losses_per_second,
            repair_bytes_per_second,
            is_speed_measured: totals.pulled_bytes > 0.0,
            repair_seconds: self.policy.timing.dead_after.as_secs_f64()
                + fullest_bytes as f64 / repair_bytes_per_second,
            replace_seconds: self.policy.tuning.time_to_replace.as_secs_f64(),
            nodes: roster.nodes().cloned().collect(),
        }
    }

    pub(crate) async fn review_lifetimes(self: &Arc<Self>) -> Result<(), Status> {
        let changes = self.survey(|leader, view| {
            let outlook = leader.outlook();
            let change = |bucket: Bucket| {
                let (years, present) = (bucket.rules.lifetime_years?, bucket.rules.lifetime_copies);
                let copies =
                    outlook.of(&bucket).copies_for(years, bucket.rules.maximum(), present as usize)
                        as u32;
                (copies != present).then_some((bucket.name, years, copies))
            };
            Ok(view.buckets()?.into_iter().filter_map(change).collect::<Vec<_>>())
        });
        for (bucket, years, copies) in changes.await? {
            if self.propose(Command::RequireCopies(bucket.clone(), copies)).await?.is_ok() {
                info!(%bucket, years, copies, "lifetime sets the minimum");
            }
        }
        Ok(())
    }
}
