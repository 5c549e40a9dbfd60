//! Access keys.

use std::collections::BTreeMap;

use isobar_proto::v1::{self, key};
use serde::Serialize;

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
    /// The right on each bucket. The name `*` stands for all of them and the cluster itself.
    pub grants: BTreeMap<String, Right>,
}

const RIGHTS: [(Right, key::Right); 3] = [
    (Right::Read, key::Right::Read),
    (Right::Write, key::Right::Write),
    (Right::Admin, key::Right::Admin),
];

impl Key {
    pub(crate) fn request(grants: &BTreeMap<String, Right>) -> v1::Key {
        let grant = |(scope, right): (&String, &Right)| {
            Some((scope.clone(), RIGHTS.iter().find(|pair| pair.0 == *right)?.1.into()))
        };
        v1::Key { grants: grants.iter().filter_map(grant).collect(), ..v1::Key::default() }
    }

    pub(crate) fn from_wire(key: v1::Key) -> Self {
        let grant = |(scope, right): (String, i32)| {
            Some((scope, RIGHTS.iter().find(|pair| i32::from(pair.1) == right)?.0))
        };
        Self { id: key.id, grants: key.grants.into_iter().filter_map(grant).collect() }
    }
}
