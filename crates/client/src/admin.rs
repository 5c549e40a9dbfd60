//! Buckets, and the state of the cluster.

use std::{num::NonZero, time::Duration};

use isobar_proto::{
    sized,
    v1::{self, admin_client::AdminClient, drain_request::Action},
};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use crate::{
    Activity, Bucket, Client, ClusterStatus, Connection, DrainReport, Error, ErrorKind,
    Explanation, Location, ScrubReport, files::name,
};

/// Rules for a bucket. One that is not given has its default in a new bucket, and stays as it is in an old one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules(v1::BucketRequest);

impl Rules {
    /// By default two, or one on a cluster of one node.
    pub fn min_copies(mut self, copies: u32) -> Self {
        self.0.min_copies = Some(copies);
        self
    }

    /// By default seven, which is the most there can be.
    pub fn max_copies(mut self, copies: u32) -> Self {
        self.0.max_copies = Some(copies);
        self
    }

    /// Raises the minimum until a file should last this long. `None` lifts the rule.
    pub fn lifetime_years(mut self, years: Option<f64>) -> Self {
        self.0.lifetime_years = Some(years.unwrap_or(0.0));
        self
    }

    /// Gives every site that reads a file a copy within this round trip, room permitting. `None` lifts the rule.
    pub fn max_wait(mut self, wait: Option<Duration>) -> Self {
        self.0.max_wait_us =
            Some(wait.map_or(0, |wait| wait.as_micros().clamp(1, u64::MAX.into()) as u64));
        self
    }

    /// Keeps a whole copy of every file at a site.
    pub fn pin(mut self, site: &str) -> Self {
        self.0.pin.push(site.into());
        self
    }

    /// Undoes [`Self::pin`].
    pub fn unpin(mut self, site: &str) -> Self {
        self.0.unpin.push(site.into());
        self
    }

    /// Keeps every byte off a site's disks.
    pub fn forbid(mut self, site: &str) -> Self {
        self.0.forbid.push(site.into());
        self
    }

    /// Undoes [`Self::forbid`].
    pub fn allow(mut self, site: &str) -> Self {
        self.0.allow.push(site.into());
        self
    }

    /// Lets a node that is cut off from the coordinators serve the files that it has lately read,
    /// though they may have changed since.
    pub fn stale_reads(mut self, allowed: bool) -> Self {
        self.0.stale_reads = Some(allowed);
        self
    }

    fn request(self, name: &str) -> v1::BucketRequest {
        v1::BucketRequest { name: name.into(), ..self.0 }
    }
}

impl Client {
    /// Creates a bucket.
    pub async fn create_bucket(&self, name: &str, rules: Rules) -> Result<(), Error> {
        self.call(self.admin().create_bucket(rules.request(name))).await.map(drop)
    }

    /// Changes a bucket's rules. Its files follow in the background.
    pub async fn set_bucket(&self, name: &str, rules: Rules) -> Result<(), Error> {
        self.call(self.admin().set_bucket(rules.request(name))).await.map(drop)
    }

    /// Removes an empty bucket.
    pub async fn remove_bucket(&self, name: &str) -> Result<(), Error> {
        self.call(self.admin().remove_bucket(Rules::default().request(name))).await.map(drop)
    }

    /// All buckets, in order of name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>, Error> {
        Ok(self
            .call(self.admin().list_buckets(v1::Empty {}))
            .await?
            .buckets
            .into_iter()
            .map(Bucket::from_wire)
            .collect())
    }

    /// Where a file is, and where it should be.
    pub async fn locate(&self, bucket: &str, key: &str) -> Result<Location, Error> {
        self.call(self.admin().locate(name(bucket, key)?)).await.map(Location::from_wire)
    }

    /// The nodes, and what the cluster is doing.
    pub async fn status(&self) -> Result<ClusterStatus, Error> {
        self.call(self.admin().get_status(v1::Empty {})).await.map(ClusterStatus::from_wire)
    }

    /// The busiest groups, their rounds, and recent decisions.
    pub async fn activity(&self) -> Result<Activity, Error> {
        self.call(self.admin().get_activity(v1::Empty {})).await.map(Activity::from_wire)
    }

    /// Why a file is where it is.
    pub async fn explain(&self, bucket: &str, key: &str) -> Result<Explanation, Error> {
        self.call(self.admin().explain(name(bucket, key)?)).await.map(Explanation::from_wire)
    }

    /// Begins to empty a node, which leaves the cluster for good once it is empty. It fails, and
    /// changes nothing, if the drain could not finish.
    pub async fn drain(&self, node: &str) -> Result<DrainReport, Error> {
        self.request_drain(node, Action::Start).await
    }

    /// What [`Self::drain`] would take, and whether it could finish.
    pub async fn rehearse_drain(&self, node: &str) -> Result<DrainReport, Error> {
        self.request_drain(node, Action::DryRun).await
    }

    /// Lets a node that is being drained stay. What has moved is not moved back.
    pub async fn cancel_drain(&self, node: &str) -> Result<(), Error> {
        self.request_drain(node, Action::Cancel).await.map(drop)
    }

    /// Stops or resumes the moves that only save cost. Repairs, drains and rules go on.
    pub async fn set_paused(&self, paused: bool) -> Result<(), Error> {
        self.call(
            self.admin()
                .set_controls(v1::Controls { paused: Some(paused), move_bytes_per_second: None }),
        )
        .await
        .map(drop)
    }

    /// Limits all moves but repairs, across the whole cluster. `None` lifts the limit.
    pub async fn limit_moves(&self, bytes_per_second: Option<NonZero<u64>>) -> Result<(), Error> {
        let move_bytes_per_second = Some(bytes_per_second.map_or(0, NonZero::get));
        self.call(self.admin().set_controls(v1::Controls { paused: None, move_bytes_per_second }))
            .await
            .map(drop)
    }

    /// Has every node check all its chunks now. Damaged ones are repaired.
    pub async fn start_scrub(&self) -> Result<(), Error> {
        self.call(self.admin().start_scrub(v1::Empty {})).await.map(drop)
    }

    /// Lets the nodes delete the chunks that they set aside after a restore or a rollback. That
    /// cannot be undone. [`Self::status`] shows when they have.
    pub async fn reclaim(&self) -> Result<(), Error> {
        self.call(self.admin().reclaim(v1::Empty {})).await.map(drop)
    }

    /// How the last scrub stands.
    pub async fn scrub_report(&self) -> Result<ScrubReport, Error> {
        self.call(self.admin().get_scrub(v1::Empty {})).await.map(ScrubReport::from_wire)
    }

    /// Writes the whole catalog, as of one moment, and returns its size. It has no file's bytes.
    pub async fn backup(&self, mut sink: impl AsyncWrite + Unpin) -> Result<u64, Error> {
        let unwritable =
            |error| Error::new(ErrorKind::Local, format!("cannot write the backup: {error}"));
        let (mut messages, mut size) = (self.call(self.admin().backup(v1::Empty {})).await?, 0);
        while let Some(data) = self.in_time(messages.message()).await? {
            let bytes = data.verified().map_err(|status| self.error(status))?;
            sink.write_all(&bytes).await.map_err(unwritable)?;
            size += bytes.len() as u64;
        }
        sink.flush().await.map(|()| size).map_err(unwritable)
    }

    /// Adds a coordinator that is running with `join = true`.
    pub async fn add_coordinator(&self, name: &str, address: &str) -> Result<(), Error> {
        self.call(self.admin().set_coordinator(v1::CoordinatorRequest {
            name: name.into(),
            address: Some(address.into()),
        }))
        .await
        .map(drop)
    }

    /// Removes a coordinator, running or not.
    pub async fn remove_coordinator(&self, name: &str) -> Result<(), Error> {
        self.call(
            self.admin()
                .set_coordinator(v1::CoordinatorRequest { name: name.into(), address: None }),
        )
        .await
        .map(drop)
    }

    async fn request_drain(&self, node: &str, action: Action) -> Result<DrainReport, Error> {
        self.call(self.admin().drain(v1::DrainRequest { node: node.into(), action: action.into() }))
            .await
            .map(DrainReport::from_wire)
    }

    pub(crate) fn admin(&self) -> AdminClient<Connection> {
        sized!(AdminClient::new(self.connection()))
    }
}
