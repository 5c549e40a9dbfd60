//! Access keys.

use std::collections::BTreeMap;

use isobar_types::{AccessKey, Grants, Right};

use super::fields::{Malformed, name};
use crate::v1::{self, key};

pub fn grants(wire: &BTreeMap<String, i32>) -> Result<Grants, Malformed> {
    let grant = |(scope, &right): (&String, &i32)| {
        let right = match key::Right::try_from(right) {
            Ok(key::Right::Read) => Right::Read,
            Ok(key::Right::Write) => Right::Write,
            Ok(key::Right::Admin) => Right::Admin,
            _ => return Err(Malformed::Field("grants")),
        };
        Ok(((scope != "*").then(|| name(scope)).transpose()?, right))
    };
    wire.iter().map(grant).collect()
}

impl From<&AccessKey> for v1::Key {
    /// The message has the secret.
    fn from(access: &AccessKey) -> Self {
        let grants = access.grants.iter().map(|(scope, right)| {
            let right = match right {
                Right::Read => key::Right::Read,
                Right::Write => key::Right::Write,
                Right::Admin => key::Right::Admin,
            };
            (scope.as_ref().map_or("*", |bucket| bucket.as_str()).to_owned(), right.into())
        });
        Self {
            id: access.credential.id.clone(),
            credential: access.credential.reveal(),
            grants: grants.collect(),
        }
    }
}

impl TryFrom<v1::Key> for AccessKey {
    type Error = Malformed;

    fn try_from(key: v1::Key) -> Result<Self, Malformed> {
        Ok(Self {
            credential: key.credential.parse().map_err(|_| Malformed::Field("credential"))?,
            grants: grants(&key.grants)?,
        })
    }
}
