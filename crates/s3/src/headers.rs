//! The headers that are kept with an object, and reading those of a request.

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, HeaderValue, Uri, header::CONTENT_TYPE};
use isobar_types::Headers;
use percent_encoding::percent_decode_str;
use s3s::{S3Request, S3Result, dto::Metadata, s3_error};

const METADATA_PREFIX: &str = "x-amz-meta-";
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

fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('+') {
        percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned().into()
    } else {
        percent_decode_str(text).decode_utf8_lossy()
    }
}

/// What to keep of a request that writes an object.
pub(crate) fn to_keep<T>(request: &S3Request<T>, metadata: Option<&Metadata>) -> S3Result<Headers> {
    let presigned = parameters(&request.uri)
        .map(|(name, value)| (name.to_ascii_lowercase(), value.into_owned()));
    let mut kept: Headers =
        presigned.filter(|(name, _)| name.starts_with(METADATA_PREFIX)).collect();
    kept.extend(
        metadata
            .into_iter()
            .flatten()
            .map(|(name, value)| (format!("{METADATA_PREFIX}{name}"), value.clone())),
    );
    if kept.keys().any(|name| HeaderName::try_from(name).is_err()) {
        return Err(s3_error!(InvalidArgument, "A metadata name is not a valid header name"));
    }
    let is_too_large = size(&kept) - kept.len() * METADATA_PREFIX.len() > MAX_METADATA_BYTES;

    for name in KEPT {
        let value = match text(&request.headers, name).unwrap_or_default() {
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
    let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
    let (name, value) =
        header.ok_or_else(|| s3_error!(InvalidArgument, "{name} cannot be sent as a header"))?;
    headers.insert(name, value);
    Ok(())
}
