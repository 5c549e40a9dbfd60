//! Access keys, and what each may do.

use std::{collections::BTreeMap, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::BucketName;

/// What a key may do with a bucket. Each right includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Right {
    Read,
    Write,
    Admin,
}

/// Rights by bucket. `None` stands for all buckets, and for the cluster itself.
pub type Grants = BTreeMap<Option<BucketName>, Right>;

/// What a client presents, written `ID:SECRET`. Its `Debug` leaves the secret out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credential {
    pub id: String,
    secret: String,
}

/// A credential, with the rights that it has been granted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccessKey {
    pub credential: Credential,
    /// This is empty once the key has been revoked.
    pub grants: Grants,
}

/// Some text was not a credential. The error does not repeat it, since it may be a secret.
#[derive(Debug, thiserror::Error)]
#[error("that is not an access key: it should be ID:SECRET, as `isobar key create` prints it")]
pub struct BadCredential;

impl Credential {
    pub fn generate() -> std::io::Result<Self> {
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(|error| std::io::Error::other(error.to_string()))?;
        let hex: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self { id: format!("IB{}", hex[..18].to_uppercase()), secret: hex[18..].into() })
    }

    /// Writes the whole credential, secret included.
    pub fn reveal(&self) -> String {
        format!("{}:{}", self.id, self.secret)
    }

    /// Returns the secret, which is needed to check a signature.
    pub fn secret(&self) -> &str {
        &self.secret
    }
}

impl FromStr for Credential {
    type Err = BadCredential;

    fn from_str(text: &str) -> Result<Self, BadCredential> {
        let is_plain = |part: &str| {
            (1..=128).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };
        let parts =
            text.trim().split_once(':').filter(|(id, secret)| is_plain(id) && is_plain(secret));
        parts.map(|(id, secret)| Self { id: id.into(), secret: secret.into() }).ok_or(BadCredential)
    }
}

impl PartialEq for Credential {
    /// Hashes compare in constant time, so the time taken says nothing of the secret.
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
            && blake3::hash(self.secret.as_bytes()) == blake3::hash(other.secret.as_bytes())
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:…", self.id)
    }
}

impl AccessKey {
    pub fn allows(&self, right: Right, bucket: Option<&BucketName>) -> bool {
        [None, bucket.cloned()].iter().any(|scope| self.grants.get(scope) >= Some(&right))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_reads_back_and_never_shows_its_secret_by_accident() {
        let credential = Credential::generate().unwrap();
        assert_eq!(
            format!("{}\r\n", credential.reveal()).parse::<Credential>().unwrap(),
            credential
        );
        assert_ne!(credential.secret, Credential::generate().unwrap().secret);
        assert!(!format!("{credential:?}").contains(&credential.secret));
    }
}
