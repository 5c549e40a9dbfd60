//! Reading a client's access key from its request, and checking what the key allows.

use base64::prelude::*;
use http::{HeaderMap, header::AUTHORIZATION};
use isobar_types::{AccessKey, BucketName, Credential, Right};
use tonic::Status;

/// Why a client's request was not let in.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AuthError {
    #[error(
        "this cluster needs an access key: set ISOBAR_KEY or ISOBAR_KEY_FILE, or in a browser give its id as the name and its secret as the password"
    )]
    MissingKey,
    #[error("the access key is wrong or has been revoked: ask for a new one")]
    WrongKey,
    #[error("the key {key} lacks the right to do that: it takes one made with --{right} {scope}")]
    Denied { key: String, right: String, scope: String },
    /// The daemon cannot tell just now, for this reason.
    #[error("{0}")]
    Unavailable(String),
}

impl From<AuthError> for Status {
    fn from(error: AuthError) -> Self {
        let message = error.to_string();
        match error {
            AuthError::MissingKey | AuthError::WrongKey => Self::unauthenticated(message),
            AuthError::Denied { .. } => Self::permission_denied(message),
            AuthError::Unavailable(_) => Self::unavailable(message),
        }
    }
}

/// The key in `Bearer ID:SECRET`, or in what a browser makes of the id as name and the secret as password.
pub fn credential(headers: &HeaderMap) -> Result<Credential, AuthError> {
    let value = headers.get(AUTHORIZATION).ok_or(AuthError::MissingKey)?;
    let parse = || match value.to_str().ok()?.split_once(' ')? {
        ("Bearer", key) => key.parse().ok(),
        ("Basic", key) => String::from_utf8(BASE64_STANDARD.decode(key).ok()?).ok()?.parse().ok(),
        _ => None,
    };
    parse().ok_or(AuthError::WrongKey)
}

/// With no bucket, the right is one over the whole cluster.
pub fn require(
    key: &AccessKey,
    right: Right,
    bucket: Option<&BucketName>,
) -> Result<(), AuthError> {
    if key.allows(right, bucket) {
        return Ok(());
    }
    Err(AuthError::Denied {
        key: key.credential.id.clone(),
        right: format!("{right:?}").to_lowercase(),
        scope: bucket.map_or("'*'", BucketName::as_str).into(),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(value: &str) -> Result<String, AuthError> {
        let headers = HeaderMap::from_iter([(AUTHORIZATION, value.as_bytes().try_into().unwrap())]);
        credential(&headers).map(|key| key.reveal())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_key_is_read_under_either_scheme_and_no_other(
            key in "[a-zA-Z0-9]{1,20}:[a-zA-Z0-9]{1,46}",
            junk in "[!#é:]",
            scheme in "[a-z]{0,4}",
        ) {
            let spellings = |key: &str| [format!("Bearer {key}"), format!("Basic {}", BASE64_STANDARD.encode(key))];
            for value in spellings(&key) {
                prop_assert_eq!(read(&value), Ok(key.clone()));
            }
            for value in spellings(&format!("{key}{junk}")).into_iter().chain([format!("{scheme} {key}")]) {
                prop_assert_eq!(read(&value), Err(AuthError::WrongKey));
            }
        }
    }
}
