//! Access keys.

use std::collections::BTreeMap;

use isobar_proto::v1::{self, key};
use serde::Serialize;

use crate::{Client, Error};

/// What a key may do with a bucket. Each right includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Right {
    /// Get, list, locate and explain its files.
    Read,
    /// Put and delete them.
    Write,
    /// Create, change and remove it.
    Admin,
}

/// An access key, without its secret.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Key {
    /// The part before the colon.
    pub id: String,
    /// By bucket, or `*` for all of them and the cluster itself.
    pub grants: BTreeMap<String, Right>,
}

const RIGHTS: [(Right, key::Right); 3] = [
    (Right::Read, key::Right::Read),
    (Right::Write, key::Right::Write),
    (Right::Admin, key::Right::Admin),
];

impl Client {
    /// Returns the new key as `ID:SECRET`. The secret cannot be had again.
    pub async fn create_key(&self, grants: &BTreeMap<String, Right>) -> Result<String, Error> {
        let grant = |(scope, right): (&String, &Right)| {
            Some((scope.clone(), RIGHTS.iter().find(|pair| pair.0 == *right)?.1.into()))
        };
        let request =
            v1::Key { grants: grants.iter().filter_map(grant).collect(), ..v1::Key::default() };
        Ok(self.call(self.admin().create_key(request)).await?.credential)
    }

    /// The keys that have not been revoked.
    pub async fn keys(&self) -> Result<Vec<Key>, Error> {
        let grant = |(scope, right): (String, i32)| {
            Some((scope, RIGHTS.iter().find(|pair| i32::from(pair.1) == right)?.0))
        };
        let keys = self.call(self.admin().list_keys(v1::Empty {})).await?.keys;
        Ok(keys
            .into_iter()
            .map(|key| Key {
                id: key.id,
                grants: key.grants.into_iter().filter_map(grant).collect(),
            })
            .collect())
    }

    /// Returns once every node that is in touch refuses the key.
    pub async fn revoke_key(&self, id: &str) -> Result<(), Error> {
        self.call(self.admin().revoke_key(v1::Key { id: id.into(), ..v1::Key::default() }))
            .await
            .map(drop)
    }
}
