//! Options of supported operations that would otherwise be ignored. A client that asks for protection
//! must never think that it has it.

use http::{HeaderMap, Method, Uri};
use s3s::{S3Result, path::S3Path, s3_error};

use crate::{checksum, headers::parameters};

/// The start of a header's name, the values that ask for nothing, and what any other asks for.
const OPTIONS: [(&str, &[&str], &str); 15] = [
    ("x-amz-server-side-encryption", &[], "encryption"),
    ("x-amz-copy-source-server-side-encryption", &[], "encryption"),
    ("x-amz-object-lock-", &["OFF"], "object locking"),
    ("x-amz-bucket-object-lock-enabled", &["false"], "object locking"),
    ("x-amz-mfa", &[], "MFA"),
    ("x-amz-acl", &["private"], "an ACL other than private"),
    ("x-amz-grant-", &[], "an ACL other than private"),
    ("x-amz-object-ownership", &["BucketOwnerEnforced"], "ownership by writers"),
    ("x-amz-storage-class", &["STANDARD"], "a storage class other than STANDARD"),
    ("x-amz-tagging-directive", &["COPY", "REPLACE"], "tagging"),
    ("x-amz-tagging", &[], "tagging"),
    ("x-amz-write-offset-bytes", &[], "appending"),
    ("x-amz-rename-source", &[], "renaming"),
    ("x-amz-if-match-", &[], "a condition on size or time"),
    ("x-amz-security-token", &[], "a temporary key"),
];

/// The subresources that are served. s3s takes one that is newer than itself for the plain operation.
const SUBRESOURCES: [&str; 8] =
    ["acl", "attributes", "delete", "location", "tagging", "uploads", "versioning", "versions"];

/// Parameters that may be given with no value, as a subresource is.
const MAY_BE_EMPTY: [&str; 12] = [
    "continuation-token",
    "delimiter",
    "encoding-type",
    "fetch-owner",
    "key-marker",
    "marker",
    "prefix",
    "start-after",
    "upload-id-marker",
    "uploadId",
    "version-id-marker",
    "versionId",
];

pub(crate) fn refuse(
    method: &Method,
    path: &S3Path,
    uri: &Uri,
    headers: &HeaderMap,
) -> S3Result<()> {
    for (name, value) in headers {
        refuse_option(name.as_str(), value.to_str().unwrap_or("?"))?;
    }
    // A read of an object changes nothing, and may carry anything to get past a cache.
    let is_harmless = method.is_safe() && path.as_object().is_some();
    for (name, value) in parameters(uri) {
        let lower_case = name.to_ascii_lowercase();
        // A presigned URL may carry headers here.
        refuse_option(&lower_case, &value)?;
        let is_known = SUBRESOURCES.iter().chain(&MAY_BE_EMPTY).any(|known| *known == name)
            || lower_case.starts_with("x-amz-")
            || lower_case.starts_with("content-");
        if value.is_empty() && !is_known && !is_harmless {
            return Err(s3_error!(NotImplemented, "Isobar does not support ?{name}"));
        }
    }
    Ok(())
}

fn refuse_option(name: &str, value: &str) -> S3Result<()> {
    if !name.starts_with("x-amz-") || value.is_empty() {
        return Ok(());
    }
    if let Some(kind) = name.strip_prefix(checksum::HEADER_PREFIX)
        && !["algorithm", "mode", "type"].contains(&kind)
    {
        checksum::algorithm(kind)?;
    }
    match OPTIONS.iter().find(|(start, ..)| name.starts_with(start)) {
        Some((_, harmless, wish))
            if !harmless.iter().any(|other| other.eq_ignore_ascii_case(value)) =>
        {
            Err(s3_error!(NotImplemented, "Isobar does not support {wish} ({name})"))
        }
        _ => Ok(()),
    }
}

/// Buckets are unversioned, so each object has the one version `null`.
pub(crate) fn check_version(id: Option<&str>) -> S3Result<()> {
    match id {
        None | Some("null") => Ok(()),
        Some(_) => Err(s3_error!(InvalidArgument, "Invalid version id specified")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_wish_is_refused_in_a_header_or_a_parameter_whatever_comes_with_it(
            name in "(?i-u)x-amz-(server-side-encryption|object-lock-mode|grant-read|acl|tagging)",
            value in "[0-9]{1,5}",
            others in "(x-amz-meta-[a-z]=[a-z]&|x-amz-acl=private&|&){0,3}",
        ) {
            let is_refused = |query: &str, headers: &HeaderMap| {
                let uri = format!("/b/k?{others}{query}").parse().unwrap();
                refuse(&Method::PUT, &S3Path::object("b", "k"), &uri, headers).is_err()
            };
            let header = HeaderMap::from_iter([(name.parse().unwrap(), value.parse().unwrap())]);
            let query = format!("{}={value}", name.replacen('-', "%2D", 1));
            prop_assert!(!is_refused("", &HeaderMap::new()));
            prop_assert!(is_refused("", &header) && is_refused(&query, &HeaderMap::new()));
        }
    }
}
