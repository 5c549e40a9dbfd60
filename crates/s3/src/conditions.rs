//! Conditional reads and writes.

use isobar_types::{Condition, File};
use s3s::{
    S3Result,
    dto::{ETagCondition, Timestamp},
    s3_error,
};

use crate::{errors::unmet, timestamp};

#[derive(Default)]
pub(crate) struct ReadConditions {
    pub(crate) if_match: Option<ETagCondition>,
    pub(crate) if_none_match: Option<ETagCondition>,
    pub(crate) if_modified_since: Option<Timestamp>,
    pub(crate) if_unmodified_since: Option<Timestamp>,
}

impl ReadConditions {
    /// Whether the reader has the file already. A condition on the tag overrides its twin on the time.
    pub(crate) fn is_unchanged(&self, file: &File) -> S3Result<bool> {
        let matches = |condition: &ETagCondition| {
            condition.as_etag().is_none_or(|tag| tag.value() == file.tag())
        };
        let is_as_of = |time: &Timestamp| timestamp(file.modified_unix_ms) <= *time;
        let holds = |tag: &Option<ETagCondition>, time: &Option<Timestamp>| {
            tag.as_ref().map(matches).or_else(|| time.as_ref().map(is_as_of))
        };
        match holds(&self.if_match, &self.if_unmodified_since) {
            Some(false) => Err(unmet()),
            _ => Ok(holds(&self.if_none_match, &self.if_modified_since).unwrap_or(false)),
        }
    }
}

/// The catalog checks this in the same step as it makes the change.
pub(crate) fn of_write(
    if_match: Option<ETagCondition>,
    if_none_match: Option<ETagCondition>,
) -> S3Result<Condition> {
    match (if_match, if_none_match) {
        (None, None) => Ok(Condition::Anything),
        (None, Some(ETagCondition::Any)) => Ok(Condition::Nothing),
        (Some(ETagCondition::Any), None) => Ok(Condition::AnyFile),
        (Some(ETagCondition::ETag(tag)), None) => Ok(Condition::FileTagged(tag.into_value())),
        _ => Err(s3_error!(NotImplemented, "A write takes either If-Match, or If-None-Match: *")),
    }
}
