//! The client, with one method for each request.

use std::{collections::BTreeMap, num::NonZero, ops::RangeBounds};

use isobar_proto::{
    sized, trusting,
    v1::{self, admin_client::AdminClient, drain_request::Action},
};
use isobar_types::FilePath;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tonic::transport::Certificate;

use crate::{
    Activity, Bucket, ClusterStatus, Download, DrainReport, Error, ErrorKind, Explanation,
    FileInfo, Key, Listing, Location, Right, Rules, ScrubReport,
    connection::{AuthorizedChannel, Connection},
    streams::upload,
};

/// A connection to one node. Clones share it, and it is made again if it breaks.
#[derive(Clone, Debug)]
pub struct Client {
    connection: Connection,
}

impl Client {
    /// Connects to the node at `HOST:PORT`, in a cluster that has no TLS.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        Ok(Self { connection: Connection::open(address, None, None).await? })
    }

    /// Connects over TLS. `authority` is the contents of the cluster's `ca.pem`, and `key` an access
    /// key, `ID:SECRET`. Without a key, only [`Self::is_ready`] works.
    pub async fn connect_securely(
        address: &str,
        authority: &[u8],
        key: Option<&str>,
    ) -> Result<Self, Error> {
        let tls = trusting(Certificate::from_pem(authority));
        Ok(Self { connection: Connection::open(address, Some(tls), key).await? })
    }

    /// Whether the daemon has finished starting: for a node, that it has joined its cluster.
    pub async fn is_ready(&self) -> Result<bool, Error> {
        self.connection.is_serving().await
    }

    /// Stores all that `source` gives, in place of any earlier file. When this returns, the file is
    /// synced on the bucket's minimum number of nodes. If it fails or is dropped, the key has either
    /// its old file or the whole of the new.
    ///
    /// `expected_size` only guides how the file is cut into chunks.
    pub async fn put(
        &self,
        bucket: &str,
        key: &str,
        source: impl AsyncRead + Unpin,
        expected_size: Option<u64>,
    ) -> Result<FileInfo, Error> {
        upload(&self.connection, name(bucket, key)?, source, expected_size).await
    }

    /// Reads a range of a file's bytes, or with `..` all of them. A range may reach beyond the end,
    /// but not begin there.
    pub async fn get(
        &self,
        bucket: &str,
        key: &str,
        range: impl RangeBounds<u64>,
    ) -> Result<Download, Error> {
        Download::start(&self.connection, name(bucket, key)?, range).await
    }

    /// Describes a file without reading it.
    pub async fn stat(&self, bucket: &str, key: &str) -> Result<FileInfo, Error> {
        self.connection
            .call(self.connection.files().stat(name(bucket, key)?))
            .await
            .map(FileInfo::from_wire)
    }

    /// Lists the files whose keys begin with `prefix`.
    pub async fn list(&self, bucket: &str, prefix: &str) -> Result<Listing, Error> {
        let request =
            v1::ListRequest { bucket: bucket.into(), prefix: prefix.into(), after: String::new() };
        let pages = self.connection.call(self.connection.files().list(request)).await?;
        Ok(Listing::new(self.connection.clone(), pages))
    }

    /// Deletes a file.
    pub async fn delete(&self, bucket: &str, key: &str) -> Result<(), Error> {
        self.connection.call(self.connection.files().delete(name(bucket, key)?)).await.map(drop)
    }

    /// Creates a bucket.
    pub async fn create_bucket(&self, name: &str, rules: Rules) -> Result<(), Error> {
        self.connection.call(self.admin().create_bucket(rules.request(name))).await.map(drop)
    }

    /// Changes a bucket's rules. Its files follow in the background.
    pub async fn set_bucket(&self, name: &str, rules: Rules) -> Result<(), Error> {
        self.connection.call(self.admin().set_bucket(rules.request(name))).await.map(drop)
    }

    /// Removes an empty bucket.
    pub async fn remove_bucket(&self, name: &str) -> Result<(), Error> {
        self.connection
            .call(self.admin().remove_bucket(Rules::default().request(name)))
            .await
            .map(drop)
    }

    /// Lists all buckets, in order of name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>, Error> {
        Ok(self
            .connection
            .call(self.admin().list_buckets(v1::Empty {}))
            .await?
            .buckets
            .into_iter()
            .map(Bucket::from_wire)
            .collect())
    }

    /// Says where a file is, and where it should be.
    pub async fn locate(&self, bucket: &str, key: &str) -> Result<Location, Error> {
        self.connection.call(self.admin().locate(name(bucket, key)?)).await.map(Location::from_wire)
    }

    /// Describes the nodes, and what the cluster is doing.
    pub async fn status(&self) -> Result<ClusterStatus, Error> {
        self.connection
            .call(self.admin().get_status(v1::Empty {}))
            .await
            .map(ClusterStatus::from_wire)
    }

    /// Describes the busiest groups, their rounds, and recent decisions.
    pub async fn activity(&self) -> Result<Activity, Error> {
        self.connection.call(self.admin().get_activity(v1::Empty {})).await.map(Activity::from_wire)
    }

    /// Says why a file is where it is.
    pub async fn explain(&self, bucket: &str, key: &str) -> Result<Explanation, Error> {
        self.connection
            .call(self.admin().explain(name(bucket, key)?))
            .await
            .map(Explanation::from_wire)
    }

    /// Begins to empty a node, which leaves the cluster for good once it is empty. It fails, and
    /// changes nothing, if the drain could not finish.
    pub async fn drain(&self, node: &str) -> Result<DrainReport, Error> {
        self.request_drain(node, Action::Start).await
    }

    /// Says what [`Self::drain`] would take, and whether it could finish.
    pub async fn rehearse_drain(&self, node: &str) -> Result<DrainReport, Error> {
        self.request_drain(node, Action::DryRun).await
    }

    /// Lets a node that is being drained stay. What has moved is not moved back.
    pub async fn cancel_drain(&self, node: &str) -> Result<(), Error> {
        self.request_drain(node, Action::Cancel).await.map(drop)
    }

    /// Stops or resumes the moves that only save cost. Repairs, drains and rules go on.
    pub async fn set_paused(&self, paused: bool) -> Result<(), Error> {
        self.connection
            .call(
                self.admin().set_controls(v1::Controls {
                    paused: Some(paused),
                    move_bytes_per_second: None,
                }),
            )
            .await
            .map(drop)
    }

    /// Limits all moves but repairs, across the whole cluster. `None` lifts the limit.
    pub async fn limit_moves(&self, bytes_per_second: Option<NonZero<u64>>) -> Result<(), Error> {
        let move_bytes_per_second = Some(bytes_per_second.map_or(0, NonZero::get));
        self.connection
            .call(self.admin().set_controls(v1::Controls { paused: None, move_bytes_per_second }))
            .await
            .map(drop)
    }

    /// Has every node check all its chunks now. Damaged ones are repaired.
    pub async fn start_scrub(&self) -> Result<(), Error> {
        self.connection.call(self.admin().start_scrub(v1::Empty {})).await.map(drop)
    }

    /// Lets the nodes delete the chunks that they set aside after a restore or a rollback. That
    /// cannot be undone. [`Self::status`] shows when they have.
    pub async fn reclaim(&self) -> Result<(), Error> {
        self.connection.call(self.admin().reclaim(v1::Empty {})).await.map(drop)
    }

    /// Reports on the last scrub that was started.
    pub async fn scrub_report(&self) -> Result<ScrubReport, Error> {
        self.connection.call(self.admin().get_scrub(v1::Empty {})).await.map(ScrubReport::from_wire)
    }

    /// Writes the whole catalog, as of one moment, and returns its size. It has no file's bytes.
    pub async fn backup(&self, mut sink: impl AsyncWrite + Unpin) -> Result<u64, Error> {
        let unwritable =
            |error| Error::new(ErrorKind::Local, format!("cannot write the backup: {error}"));
        let (mut messages, mut size) =
            (self.connection.call(self.admin().backup(v1::Empty {})).await?, 0);
        while let Some(data) = self.connection.with_timeout(messages.message()).await? {
            let bytes = data.verified().map_err(|error| self.connection.error(error.into()))?;
            sink.write_all(&bytes).await.map_err(unwritable)?;
            size += bytes.len() as u64;
        }
        sink.flush().await.map(|()| size).map_err(unwritable)
    }

    /// Adds a coordinator that is running with `join = true`.
    pub async fn add_coordinator(&self, name: &str, address: &str) -> Result<(), Error> {
        self.connection
            .call(self.admin().set_coordinator(v1::CoordinatorRequest {
                name: name.into(),
                address: Some(address.into()),
            }))
            .await
            .map(drop)
    }

    /// Removes a coordinator, running or not.
    pub async fn remove_coordinator(&self, name: &str) -> Result<(), Error> {
        self.connection
            .call(
                self.admin()
                    .set_coordinator(v1::CoordinatorRequest { name: name.into(), address: None }),
            )
            .await
            .map(drop)
    }

    /// Returns the new key as `ID:SECRET`. The secret cannot be had again.
    pub async fn create_key(&self, grants: &BTreeMap<String, Right>) -> Result<String, Error> {
        Ok(self.connection.call(self.admin().create_key(Key::request(grants))).await?.credential)
    }

    /// Lists the keys that have not been revoked.
    pub async fn keys(&self) -> Result<Vec<Key>, Error> {
        let keys = self.connection.call(self.admin().list_keys(v1::Empty {})).await?.keys;
        Ok(keys.into_iter().map(Key::from_wire).collect())
    }

    /// Returns once every node that is in touch refuses the key.
    pub async fn revoke_key(&self, id: &str) -> Result<(), Error> {
        self.connection
            .call(self.admin().revoke_key(v1::Key { id: id.into(), ..v1::Key::default() }))
            .await
            .map(drop)
    }

    async fn request_drain(&self, node: &str, action: Action) -> Result<DrainReport, Error> {
        self.connection
            .call(self.admin().drain(v1::DrainRequest { node: node.into(), action: action.into() }))
            .await
            .map(DrainReport::from_wire)
    }

    fn admin(&self) -> AdminClient<AuthorizedChannel> {
        sized!(AdminClient::new(self.connection.channel()))
    }
}

fn name(bucket: &str, key: &str) -> Result<v1::FileName, Error> {
    Ok((&FilePath::new(bucket, key).map_err(Error::invalid)?).into())
}
