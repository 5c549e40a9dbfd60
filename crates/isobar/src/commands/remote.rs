//! `BUCKET/KEY` on the command line.

use std::{fmt, str::FromStr};

use isobar_types::{BucketName, NameError};

use crate::output::printable;

/// The key may be empty, for the bucket as a whole.
#[derive(Clone, Debug)]
pub(crate) struct Remote {
    pub(crate) bucket: String,
    pub(crate) key: String,
}

impl Remote {
    /// The prefix of the keys in the folder that this names: `a` must not take in `ab/c`.
    pub(super) fn folder(&self) -> String {
        if self.is_folder() { self.key.clone() } else { format!("{}/", self.key) }
    }

    pub(super) fn is_folder(&self) -> bool {
        self.key.is_empty() || self.key.ends_with('/')
    }
}

impl FromStr for Remote {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let (bucket, key) = text.split_once('/').unwrap_or((text, ""));
        Ok(Self { bucket: bucket.parse::<BucketName>()?.to_string(), key: key.into() })
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.bucket, printable(&self.key))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_key_is_all_that_follows_the_first_slash(bucket in "[a-z0-9]{1,5}", key in "(?s)([/\n]|.){0,8}") {
            let remote: Remote = format!("{bucket}/{key}").parse().unwrap();
            prop_assert_eq!((&remote.bucket, &remote.key), (&bucket, &key));
            prop_assert!(!remote.to_string().contains(char::is_control));
            let neighbour = format!("{key}x");
            prop_assert_eq!(neighbour.starts_with(&remote.folder()), remote.is_folder());
            let inside = format!("{key}/x");
            prop_assert!(inside.starts_with(&remote.folder()));
        }
    }
}
