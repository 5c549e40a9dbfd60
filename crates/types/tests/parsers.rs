//! Names, ids and credentials read back as they were written, and nothing else is taken for one.
#![cfg(test)]

use isobar_types::{
    BucketName, ChunkId, Credential, FilePath, GroupName, Label, UploadId, WriteId,
};
use proptest::{prelude::*, sample::Index};

fn write_id() -> impl Strategy<Value = WriteId> {
    let byte = prop_oneof![Just(0), Just(u8::MAX), any::<u8>()];
    prop::array::uniform16(byte).prop_filter_map("an id", |bytes| WriteId::from_bytes(&bytes))
}

/// An ASCII text with one character replaced.
fn with_typo(mut text: String, position: Index, typo: &str) -> String {
    let position = position.index(text.len());
    text.replace_range(position..=position, typo);
    text
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_name_within_the_rules_is_kept(
        label in "[a-zA-Z0-9][a-zA-Z0-9._-]{0,62}",
        bucket in "[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?",
    ) {
        prop_assert_eq!(label.parse::<Label>().unwrap().to_string(), label);
        prop_assert_eq!(bucket.parse::<BucketName>().unwrap().to_string(), bucket);
    }

    #[test]
    fn a_name_that_breaks_one_rule_is_refused(
        either in "|[._-][a-z]{0,3}|[a-z]{64,66}|[a-z]{0,3}[^a-zA-Z0-9._-][a-z]{0,3}",
        bucket in "[a-z]{1,3}[.-]|[a-z]{0,3}[A-Z_][a-z]{0,3}",
    ) {
        prop_assert!(either.parse::<Label>().is_err() && either.parse::<BucketName>().is_err());
        prop_assert!(bucket.parse::<BucketName>().is_err());
    }

    #[test]
    fn a_path_keeps_any_key_of_up_to_1024_bytes(key in "(?s)(k{1010,1024})?([/\n]|.){0,8}", size: u32) {
        let path = FilePath::new("b", &key);
        prop_assert_eq!(path.is_ok(), (1..=1024).contains(&key.len()));
        if let Ok(path) = path {
            prop_assert_eq!((path.bucket(), path.key()), ("b".parse().unwrap(), &*key));
            prop_assert_eq!(path.as_str().parse(), Ok(path.clone()));
            prop_assert!(!path.to_string().contains(char::is_control));
            for group in [path.group(0), path.group(size.into())] {
                prop_assert!(path.as_str().starts_with(group.as_str()));
                prop_assert_eq!(group.as_str().parse::<GroupName>(), Ok(group));
            }
        }
    }

    #[test]
    fn a_credential_is_two_plain_words_with_any_space_around_them(
        key in "[a-zA-Z0-9]{1,128}:[a-zA-Z0-9]{1,128}",
        space in "[ \t\r\n]{0,2}",
        bad in "[a-z]{0,3}:?|:[a-z]{1,3}|a{129}:a|a:a{129}|a[^a-zA-Z0-9]a:a|a:a[^a-zA-Z0-9]a",
    ) {
        prop_assert_eq!(format!("{space}{key}{space}").parse::<Credential>().unwrap().reveal(), key);
        prop_assert!(bad.parse::<Credential>().is_err());
    }

    #[test]
    fn an_upload_id_reads_back_and_has_one_spelling(
        (began_unix_ms, write) in (any::<u64>(), write_id()),
        (position, typo) in (any::<Index>(), "[0-9a-fA-F+é -]{0,2}"),
    ) {
        let id = UploadId { began_unix_ms, write };
        prop_assert_eq!(UploadId::parse(&id.to_string()), Some(id));
        prop_assert_eq!(UploadId::from_bytes(&id.to_bytes()), Some(id));
        let text = with_typo(id.to_string(), position, &typo);
        prop_assert!(UploadId::parse(&text).is_none_or(|other| other.to_string() == text));
    }

    #[test]
    fn chunk_ids_read_back_and_sort_as_their_bytes_do(
        ids in prop::array::uniform2((write_id(), any::<u64>())),
        (position, typo) in (any::<Index>(), "[x.é /]|--"),
    ) {
        let [id, other] = ids.map(|(write, offset)| ChunkId { write, offset });
        prop_assert_eq!(ChunkId::parse(&id.to_string()), Some(id));
        prop_assert_eq!(ChunkId::from_bytes(&id.to_bytes()), Some(id));
        prop_assert_eq!(id.cmp(&other), id.to_bytes().cmp(&other.to_bytes()));
        prop_assert_eq!(ChunkId::parse(&with_typo(id.to_string(), position, &typo)), None);
    }

    #[test]
    fn bytes_that_are_taken_for_an_id_are_all_of_it(bytes in prop::collection::vec(any::<u8>(), 0..40)) {
        prop_assert!(WriteId::from_bytes(&bytes).is_none_or(|id| id.to_bytes()[..] == bytes));
        prop_assert!(ChunkId::from_bytes(&bytes).is_none_or(|id| id.to_bytes()[..] == bytes));
        prop_assert!(UploadId::from_bytes(&bytes).is_none_or(|id| id.to_bytes() == bytes));
    }
}
