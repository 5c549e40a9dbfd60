//! `BUCKET/KEY` on the command line.

use std::{fmt, str::FromStr};

use anyhow::anyhow;
use isobar_text::printable;
use isobar_types::{BucketName, NameError};

/// A file or a folder in the cluster. An empty key stands for the whole bucket.
#[derive(Clone, Debug)]
pub(crate) struct RemotePath {
    pub(crate) bucket: String,
    pub(crate) key: String,
}

impl RemotePath {
    /// Returns the prefix of the keys in this folder. It ends in a slash, so `a` leaves out `ab/c`.
    pub(super) fn prefix(&self) -> String {
        if self.is_folder() { self.key.clone() } else { format!("{}/", self.key) }
    }

    pub(super) fn is_folder(&self) -> bool {
        self.key.is_empty() || self.key.ends_with('/')
    }

    pub(super) fn no_such_folder(&self) -> anyhow::Error {
        anyhow!("there is no folder {self}: `isobar ls {}` shows what there is", self.bucket)
    }
}

impl FromStr for RemotePath {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let (bucket, key) = text.split_once('/').unwrap_or((text, ""));
        Ok(Self { bucket: bucket.parse::<BucketName>()?.to_string(), key: key.into() })
    }
}

impl fmt::Display for RemotePath {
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
            let remote: RemotePath = format!("{bucket}/{key}").parse().unwrap();
            prop_assert_eq!((&remote.bucket, &remote.key), (&bucket, &key));
            prop_assert!(!remote.to_string().contains(char::is_control));
            let neighbour = format!("{key}x");
            prop_assert_eq!(neighbour.starts_with(&remote.prefix()), remote.is_folder());
            let inside = format!("{key}/x");
            prop_assert!(inside.starts_with(&remote.prefix()));
        }
    }
}
