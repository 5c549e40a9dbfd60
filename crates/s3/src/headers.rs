//! The headers that are kept with an object, and reading those of a request.

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, HeaderValue, Uri, header::CONTENT_TYPE};
use isobar_types::Headers;
use percent_encoding::percent_decode_str;
use s3s::{S3Result, dto::Metadata, s3_error};

use crate::metadata::{self, PREFIX as METADATA_PREFIX};

const MAX_METADATA_BYTES: usize = 2 << 10;
const MAX_KEPT_BYTES: usize = 8 << 10;

/// All but the last can be overridden in an answer.
const KEPT: [&str; 7] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-website-redirect-location",
];

pub(crate) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub(crate) fn parameters(uri: &Uri) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let pairs = uri.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
    pairs
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| (decode(name), decode(value)))
}

pub(crate) fn parameter<'a>(uri: &'a Uri, name: &str) -> Option<Cow<'a, str>> {
    parameters(uri).find(|(other, _)| other == name).map(|(_, value)| value)
}

/// The path and the other parameters, spelt as they were.
pub(crate) fn without_parameters(uri: &Uri, names: &[&str]) -> S3Result<Uri> {
    let is_kept =
        |pair: &&str| !names.contains(&&*decode(pair.split('=').next().unwrap_or_default()));
    let kept: Vec<&str> = uri.query().unwrap_or_default().split('&').filter(is_kept).collect();
    let query = kept.join("&");
    let mark = if query.is_empty() { "" } else { "?" };
    format!("{}{mark}{query}", uri.path()).parse().map_err(|_| s3_error!(InvalidURI))
}

fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('+') {
        percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned().into()
    } else {
        percent_decode_str(text).decode_utf8_lossy()
    }
}

/// What to keep of a request that writes an object.
pub(crate) fn to_keep(uri: &Uri, headers: &HeaderMap) -> S3Result<Headers> {
    let presigned =
        parameters(uri).map(|(name, value)| (name.to_ascii_lowercase(), value.into_owned()));
    let mut kept: Headers =
        presigned.filter(|(name, _)| name.starts_with(METADATA_PREFIX)).collect();
    kept.extend(metadata::read(headers)?);
    if kept.keys().any(|name| HeaderName::try_from(name).is_err()) {
        return Err(s3_error!(InvalidArgument, "A metadata name is not a valid header name"));
    }
    let is_too_large = size(&kept) - kept.len() * METADATA_PREFIX.len() > MAX_METADATA_BYTES;

    for name in KEPT {
        let value = match text(headers, name).unwrap_or_default() {
            encodings if name == "content-encoding" => without_framing(encodings),
            value => value.into(),
        };
        kept.extend((!value.is_empty()).then(|| (name.into(), value)));
    }
    if is_too_large || size(&kept) > MAX_KEPT_BYTES {
        return Err(s3_error!(
            MetadataTooLarge,
            "Metadata may have 2 KiB, and all kept headers 8 KiB"
        ));
    }
    Ok(kept)
}

fn size(headers: &Headers) -> usize {
    headers.iter().map(|(name, value)| name.len() + value.len()).sum()
}

/// `aws-chunked` describes the request, not the object.
fn without_framing(encodings: &str) -> String {
    let others: Vec<_> =
        encodings.split(',').filter(|encoding| encoding.trim() != "aws-chunked").collect();
    others.join(",").trim().into()
}

/// Puts an object's headers in an answer, as the request's `response-` parameters override them, and
/// returns its metadata.
pub(crate) fn give_back(
    kept: &Headers,
    uri: &Uri,
    answer: &mut HeaderMap,
) -> S3Result<Option<Metadata>> {
    answer.insert(CONTENT_TYPE, HeaderValue::from_static("binary/octet-stream"));
    let mut metadata = Metadata::new();
    for (name, value) in kept {
        match name.strip_prefix(METADATA_PREFIX) {
            Some(name) => drop(metadata.insert(name.into(), value.clone())),
            None => insert(answer, name, value)?,
        }
    }
    for (name, value) in parameters(uri) {
        if let Some(name) = name.strip_prefix("response-").filter(|name| KEPT[..6].contains(name)) {
            insert(answer, name, &value)?;
        }
    }
    Ok((!metadata.is_empty()).then_some(metadata))
}

pub(crate) fn insert(headers: &mut HeaderMap, name: &str, value: &str) -> S3Result<()> {
    // It is made from bytes, so that whatever `to_keep` has kept can be given back.
    let header =
        HeaderName::try_from(name).ok().zip(HeaderValue::from_bytes(value.as_bytes()).ok());
    let (name, value) =
        header.ok_or_else(|| s3_error!(InvalidArgument, "{name} cannot be sent as a header"))?;
    headers.insert(name, value);
    Ok(())
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::{
        collection::{btree_map, vec},
        prelude::*,
    };

    use super::*;

    fn uri_with<'a>(pairs: impl Iterator<Item = (&'a String, &'a String)>, space: &str) -> Uri {
        let escape =
            |text| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace("%20", space);
        let pairs: Vec<_> =
            pairs.map(|(name, value)| format!("{}={}", escape(name), escape(value))).collect();
        format!("/b/k?{}", pairs.join("&")).parse().unwrap()
    }

    fn header_map(headers: &Headers) -> HeaderMap {
        headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.as_bytes().try_into().unwrap()))
            .collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn parameters_read_back_and_can_be_taken_out(
            mut pairs in vec(("a|b c|[&=+% ]{1,2}|.{1,4}", "([&=+% ]|.){0,6}"), 0..6),
            space in r"\+|%20",
        ) {
            let read = |uri: &Uri| -> Vec<(String, String)> {
                parameters(uri).map(|(name, value)| (name.into(), value.into())).collect()
            };
            let uri = uri_with(pairs.iter().map(|(name, value)| (name, value)), &space);
            prop_assert_eq!(&read(&uri), &pairs);
            let rest = without_parameters(&uri, &["a", "b c"]).unwrap();
            pairs.retain(|(name, _)| name != "a" && name != "b c");
            prop_assert_eq!((rest.path(), read(&rest)), ("/b/k", pairs));
        }

        #[test]
        fn what_is_kept_is_given_back_whether_it_came_in_headers_or_in_the_query(
            metadata in btree_map("x-amz-meta-[a-z0-9_.-]{1,8}", "[ -~é]{0,20}", 1..4),
            content in btree_map(prop::sample::select(&KEPT[..]).prop_map(String::from), "[!-~é]{1,20}", 0..7),
        ) {
            let (plain, mut all) = (Uri::from_static("/b/k"), content.clone());
            all.extend(metadata.clone());
            let kept = to_keep(&plain, &header_map(&all)).unwrap();
            prop_assert_eq!(&kept, &all);
            prop_assert_eq!(&to_keep(&uri_with(metadata.iter(), "+"), &header_map(&content)).unwrap(), &all);

            let (mut answer, mut expected) = (HeaderMap::new(), header_map(&content));
            let given = give_back(&kept, &plain, &mut answer).unwrap().unwrap();
            let given = given.into_iter().map(|(name, value)| (format!("x-amz-meta-{name}"), value));
            expected.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("binary/octet-stream"));
            prop_assert_eq!((given.collect::<Headers>(), answer), (metadata, expected));
        }

        #[test]
        fn metadata_is_measured_by_its_names_and_values(first in 1020..1027usize, second in 1020..1027usize) {
            let metadata = [("x-amz-meta-a", first), ("x-amz-meta-b", second)]
                .map(|(name, length)| (name.to_owned(), "x".repeat(length)));
            let kept = to_keep(&Uri::default(), &header_map(&metadata.into()));
            prop_assert_eq!(kept.is_ok(), 2 + first + second <= 2048);
        }

        #[test]
        fn only_the_framing_is_taken_out_of_the_encodings(encodings in vec("gzip|br|aws-chunked", 0..4), comma in ", ?") {
            let others: Vec<&str> = encodings.iter().map(String::as_str).filter(|&name| name != "aws-chunked").collect();
            prop_assert_eq!(without_framing(&encodings.join(&comma)), others.join(&comma));
        }
    }
}
