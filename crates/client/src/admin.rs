//! Buckets, and the state of the cluster.

use isobar_proto::{
    sized,
    v1::{self, admin_client::AdminClient},
};
use tonic::transport::Channel;

use crate::{Bucket, Client, ClusterStatus, Error, Location, files::name};

/// Rules for a bucket. One that is not given has its default in a new bucket, and stays as it is in an old one.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    min_copies: Option<u32>,
    max_copies: Option<u32>,
}

impl Rules {
    /// By default two, or one on a cluster of one node.
    pub fn min_copies(self, copies: impl Into<Option<u32>>) -> Self {
        Self { min_copies: copies.into(), ..self }
    }

    /// By default seven, which is the most there can be.
    pub fn max_copies(self, copies: impl Into<Option<u32>>) -> Self {
        Self { max_copies: copies.into(), ..self }
    }

    fn request(self, name: &str) -> v1::BucketRequest {
        v1::BucketRequest {
            name: name.into(),
            min_copies: self.min_copies,
            max_copies: self.max_copies,
        }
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

    fn admin(&self) -> AdminClient<Channel> {
        sized!(AdminClient::new(self.channel.clone()))
    }
}
