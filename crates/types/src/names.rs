//! Names that people choose, checked once where they enter.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::limits::{LARGE_FILE_BYTES, MAX_KEY_BYTES};

/// Why some text is not a valid name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error(
        "{0:?} is not a bucket name: use up to 63 lower-case letters, digits, '-' and '.', beginning and ending with a letter or digit"
    )]
    Bucket(String),
    #[error(
        "{0:?} is not a valid name: use up to 63 letters, digits, '-', '_' and '.', beginning with a letter or digit"
    )]
    Label(String),
    #[error("{0:?} names no file: write BUCKET/KEY")]
    NoKey(String),
    #[error("the key is {0} bytes long: shorten it to at most {MAX_KEY_BYTES}")]
    LongKey(usize),
}

/// Declares a cheaply cloned string that only its `FromStr` can make from outside.
macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = NameError;

            fn try_from(text: String) -> Result<Self, NameError> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            /// Keys are anybody's text, so they must not start a new line in a log.
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                if self.0.contains(char::is_control) {
                    self.0.escape_debug().fmt(formatter)
                } else {
                    self.0.fmt(formatter)
                }
            }
        }
    };
}

name! {
    /// The name of a node, a site or a coordinator.
    Label
}
name! {
    /// The name of a bucket.
    BucketName
}
name! {
    /// A file's full name, `bucket/key`.
    FilePath
}
name! {
    /// A group's name: `bucket/key` for a large file, and `bucket/folder/` or `bucket/` for the
    /// small files there.
    GroupName
}

impl FromStr for Label {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let valid = text.len() <= 63
            && text.starts_with(|first: char| first.is_ascii_alphanumeric())
            && text.chars().all(|each| each.is_ascii_alphanumeric() || "-_.".contains(each));
        valid.then(|| Self(text.into())).ok_or_else(|| NameError::Label(text.into()))
    }
}

impl FromStr for BucketName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let plain = |each: char| each.is_ascii_lowercase() || each.is_ascii_digit();
        let valid = text.len() <= 63
            && text.starts_with(plain)
            && text.ends_with(plain)
            && text.chars().all(|each| plain(each) || "-.".contains(each));
        valid.then(|| Self(text.into())).ok_or_else(|| NameError::Bucket(text.into()))
    }
}

impl FromStr for FilePath {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let GroupName(path) = text.parse()?;
        if split(&path).1.is_empty() { Err(NameError::NoKey(text.into())) } else { Ok(Self(path)) }
    }
}

impl FromStr for GroupName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let (bucket, key) = text.split_once('/').ok_or_else(|| NameError::NoKey(text.into()))?;
        bucket.parse::<BucketName>()?;
        if key.len() > MAX_KEY_BYTES {
            Err(NameError::LongKey(key.len()))
        } else {
            Ok(Self(text.into()))
        }
    }
}

impl FilePath {
    pub fn new(bucket: &str, key: &str) -> Result<Self, NameError> {
        format!("{}/{key}", bucket.parse::<BucketName>()?).parse()
    }

    pub fn bucket(&self) -> BucketName {
        BucketName(split(&self.0).0.into())
    }

    pub fn key(&self) -> &str {
        split(&self.0).1
    }

    pub fn own_group(&self) -> GroupName {
        GroupName(self.0.clone())
    }

    /// The group that a file of this size under this path is placed with.
    pub fn group(&self, size_bytes: u64) -> GroupName {
        if size_bytes >= LARGE_FILE_BYTES as u64 {
            return self.own_group();
        }
        let (bucket, key) = split(&self.0);
        let folder_end = key.find('/').map_or(0, |slash| slash + 1);
        GroupName(format!("{bucket}/{}", &key[..folder_end]).into())
    }
}

impl GroupName {
    pub fn bucket(&self) -> BucketName {
        BucketName(split(&self.0).0.into())
    }
}

fn split(path: &str) -> (&str, &str) {
    path.split_once('/').unwrap_or((path, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_files_group_by_top_level_folder_and_large_ones_stand_alone() {
        let group = |path: &str, size| path.parse::<FilePath>().unwrap().group(size).to_string();
        assert_eq!(group("b/docs/deep/a.txt", 10), "b/docs/");
        assert_eq!(group("b/a.txt", (1 << 20) - 1), "b/");
        assert_eq!(group("b/docs/film.mkv", 1 << 20), "b/docs/film.mkv");
    }

    #[test]
    fn bad_paths_are_refused() {
        assert_eq!("b/".parse::<FilePath>(), Err(NameError::NoKey("b/".into())));
        assert_eq!("Photos/a".parse::<FilePath>(), Err(NameError::Bucket("Photos".into())));
        assert_eq!(FilePath::new("a/b", "c"), Err(NameError::Bucket("a/b".into())));
        assert_eq!(FilePath::new("b", &"k".repeat(1025)), Err(NameError::LongKey(1025)));
    }

    #[test]
    fn a_key_cannot_forge_a_log_line() {
        assert_eq!(FilePath::new("b", "a\nINFO x").unwrap().to_string(), "b/a\\nINFO x");
    }
}
