//! Conditional reads and writes.

use isobar_types::{Condition, File};
use s3s::{
    S3Result,
    dto::{ETagCondition, Timestamp},
    s3_error,
};

use crate::{errors::unmet, time::timestamp};

/// The conditional headers of a get, a head or the source of a copy.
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
            condition.as_etag().is_none_or(|tag| tag.value() == file.etag())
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

#[cfg(test)]
mod tests {
    use isobar_types::{FileMetadata, WriteId};
    use proptest::{option, prelude::*};

    use super::*;

    /// A tag as a header spells it, and whether it matches a file whose MD5 is zero.
    fn etag() -> impl Strategy<Value = (ETagCondition, bool)> {
        r#"\*|[01]0{31}|"[01]0{31}""#.prop_map(|text| (text.parse().unwrap(), !text.contains('1')))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        /// The order is that of RFC 9110, section 13.2.2.
        #[test]
        fn a_read_is_answered_as_http_orders_its_conditions(
            (if_match, if_none_match) in (option::of(etag()), option::of(etag())),
            (modified_since, unmodified_since) in (option::of(0..4u64), option::of(0..4u64)),
            modified_unix_ms in 0..4000u64,
        ) {
            let is_newer = |seconds: u64| modified_unix_ms / 1000 > seconds;
            let expected = match (&if_match, &if_none_match) {
                (Some((_, false)), _) => None,
                (None, _) if unmodified_since.is_some_and(is_newer) => None,
                (_, Some((_, matches))) => Some(*matches),
                (_, None) => Some(modified_since.is_some_and(|since| !is_newer(since))),
            };
            let conditions = ReadConditions {
                if_match: if_match.map(|(tag, _)| tag),
                if_none_match: if_none_match.map(|(tag, _)| tag),
                if_modified_since: modified_since.map(|seconds| timestamp(seconds * 1000)),
                if_unmodified_since: unmodified_since.map(|seconds| timestamp(seconds * 1000)),
            };
            let file = File {
                path: "b/k".parse().unwrap(),
                version: WriteId::from_bytes(&[0; 16]).unwrap(),
                size: 0,
                modified_unix_ms,
                metadata: FileMetadata { md5: Some(0), ..FileMetadata::default() },
            };
            prop_assert_eq!(conditions.is_unchanged(&file).ok(), expected);
        }

        #[test]
        fn the_condition_of_a_write_is_never_dropped(if_match in option::of(etag()), if_none_match in option::of(etag())) {
            let given = [if_match, if_none_match].map(|tag| tag.map(|(tag, _)| tag));
            let meant = match of_write(given[0].clone(), given[1].clone()) {
                Ok(Condition::Anything) => [None, None],
                Ok(Condition::Nothing) => [None, Some(ETagCondition::Any)],
                Ok(Condition::AnyFile) => [Some(ETagCondition::Any), None],
                Ok(Condition::FileTagged(tag)) => [tag.parse().ok(), None],
                Err(_) => {
                    prop_assert!(matches!(given, [Some(_), Some(_)] | [_, Some(ETagCondition::ETag(_))]));
                    return Ok(());
                }
            };
            prop_assert_eq!(meant, given);
        }
    }
}
