//! Reading an object, or what is known of it.

use std::{ops, time::Instant};

use futures::{StreamExt, stream};
use http::{HeaderMap, Uri};
use isobar_node::Gateway;
use isobar_types::{File, Part};
use parking_lot::Mutex;
use s3s::{S3Error, S3Request, S3Response, S3Result, dto::*, s3_error};

use super::common::{Reply, find, page_size, part_number};
use crate::{
    checksum::{self, with_checksum},
    conditions::ReadConditions,
    errors::failed,
    headers::{self, insert},
    time::timestamp,
};

/// What a get and a head both ask.
struct ReadRequest {
    conditions: ReadConditions,
    range: Option<Range>,
    part_number: Option<i32>,
    wants_checksum: bool,
}

/// What a get and a head both answer.
struct ObjectHead {
    range: ops::Range<u64>,
    headers: HeaderMap,
    metadata: Option<Metadata>,
}

/// Their inputs are of different types, with the same fields.
macro_rules! read_request {
    ($input:ident) => {
        ReadRequest {
            conditions: ReadConditions {
                if_match: $input.if_match,
                if_none_match: $input.if_none_match,
                if_modified_since: $input.if_modified_since,
                if_unmodified_since: $input.if_unmodified_since,
            },
            range: $input.range,
            part_number: $input.part_number,
            wants_checksum: $input.checksum_mode.is_some(),
        }
    };
}

pub(super) async fn get_object(
    gateway: &Gateway,
    S3Request { input, uri, .. }: S3Request<GetObjectInput>,
) -> Reply<GetObjectOutput> {
    let arrived = Instant::now();
    let record = find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    let ObjectHead { range, headers, metadata } =
        read_request!(input).answer(&record.file, &record.parts, &uri)?;
    let content_length = Some((range.end - range.start) as i64);
    // s3s wants a stream that can be shared between threads, though it never shares it.
    let pieces = Mutex::new(gateway.read(record, range, arrived).await.map_err(failed)?);
    let body =
        StreamingBlob::wrap(stream::poll_fn(move |context| pieces.lock().poll_next_unpin(context)));
    Ok(S3Response::with_headers(
        GetObjectOutput { body: Some(body), content_length, metadata, ..Default::default() },
        headers,
    ))
}

pub(super) async fn head_object(
    gateway: &Gateway,
    S3Request { input, uri, .. }: S3Request<HeadObjectInput>,
) -> Reply<HeadObjectOutput> {
    let record = find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    let ObjectHead { range, headers, metadata } =
        read_request!(input).answer(&record.file, &record.parts, &uri)?;
    let content_length = Some((range.end - range.start) as i64);
    Ok(S3Response::with_headers(
        HeadObjectOutput { content_length, metadata, ..Default::default() },
        headers,
    ))
}

impl ReadRequest {
    fn answer(self, file: &File, parts: &[Part], uri: &Uri) -> S3Result<ObjectHead> {
        let mut headers = HeaderMap::with_capacity(12);
        let metadata = headers::give_back(&file.metadata.headers, uri, &mut headers)?;
        let mut modified = Vec::new();
        timestamp(file.modified_unix_ms)
            .format(TimestampFormat::HttpDate, &mut modified)
            .map_err(S3Error::internal_error)?;
        insert(&mut headers, "last-modified", &String::from_utf8_lossy(&modified))?;
        insert(&mut headers, "etag", &format!("\"{}\"", file.etag()))?;
        if self.conditions.is_unchanged(file)? {
            let mut unchanged = s3_error!(NotModified, "Not Modified");
            unchanged.set_headers(headers);
            return Err(unchanged);
        }

        let mut checksum = file.metadata.checksum.as_ref();
        let range = match (self.range, self.part_number.map(part_number).transpose()?) {
            (None, None) => 0..file.size,
            (Some(_), Some(_)) => {
                return Err(s3_error!(
                    InvalidRequest,
                    "Cannot specify both Range header and partNumber query parameter"
                ));
            }
            (Some(range), None) => {
                // Clients check any checksum that they are given against the bytes that they get.
                checksum = None;
                range
                    .check(file.size)
                    .ok()
                    .filter(|range| !range.is_empty())
                    .ok_or_else(|| unsatisfiable(file.size))?
            }
            (None, Some(1)) if parts.is_empty() => 0..file.size,
            (None, Some(number)) => {
                let index = number as usize - 1;
                let part = parts
                    .get(index)
                    .ok_or_else(|| s3_error!(InvalidPart, "The object has no part {number}"))?;
                insert(&mut headers, "x-amz-mp-parts-count", &parts.len().to_string())?;
                checksum =
                    checksum.and_then(|whole| checksum::of_part(part, whole.scheme.algorithm));
                let start: u64 = parts[..index].iter().map(|part| part.size).sum();
                start..start + part.size
            }
        };
        insert(&mut headers, "accept-ranges", "bytes")?;
        if (self.range.is_some() || self.part_number.is_some()) && !range.is_empty() {
            insert(
                &mut headers,
                "content-range",
                &format!("bytes {}-{}/{}", range.start, range.end - 1, file.size),
            )?;
        }
        if let Some((checksum, whole)) =
            checksum.zip(file.metadata.checksum.as_ref()).filter(|_| self.wants_checksum)
        {
            checksum::put_in(&mut headers, checksum, file.metadata.parts)?;
            insert(&mut headers, "x-amz-checksum-type", checksum::kind(whole.scheme).as_str())?;
        }
        Ok(ObjectHead { range, headers, metadata })
    }
}

fn unsatisfiable(size: u64) -> S3Error {
    let (mut error, mut headers) =
        (s3_error!(InvalidRange, "The requested range is not satisfiable"), HeaderMap::new());
    if insert(&mut headers, "content-range", &format!("bytes */{size}")).is_ok() {
        error.set_headers(headers);
    }
    error
}

pub(super) async fn get_object_attributes(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<GetObjectAttributesInput>,
) -> Reply<GetObjectAttributesOutput> {
    let record = find(gateway, &input.bucket, &input.key, input.version_id.as_deref()).await?;
    let (file, whole) = (&record.file, record.file.metadata.checksum.as_ref());
    let wants = |attribute: &str| {
        input
            .object_attributes
            .iter()
            .flat_map(|list| list.as_str().split(','))
            .any(|name| name.trim() == attribute)
    };
    let (after, limit) = (input.part_number_marker.unwrap_or(0), page_size(input.max_parts)?);
    let mut rest = record.parts.iter().skip_while(|part| part.number as i32 <= after);
    let parts: Vec<ObjectPart> = (rest.by_ref().take(limit))
        .map(|part| {
            let listed = ObjectPart {
                part_number: Some(part.number as i32),
                size: Some(part.size as i64),
                ..Default::default()
            };
            with_checksum!(
                listed,
                whole.and_then(|whole| checksum::of_part(part, whole.scheme.algorithm)),
                0
            )
        })
        .collect();
    let object_parts = GetObjectAttributesParts {
        total_parts_count: Some(record.parts.len() as i32),
        part_number_marker: Some(after),
        max_parts: Some(limit as i32),
        is_truncated: Some(rest.next().is_some()),
        next_part_number_marker: parts.last().and_then(|part| part.part_number),
        parts: Some(parts),
    };
    let checksum = whole.map(|whole| {
        // Here S3 leaves off the number of parts.
        let plain = isobar_types::Checksum {
            scheme: isobar_types::ChecksumScheme { is_composite: false, ..whole.scheme },
            ..whole.clone()
        };
        with_checksum!(
            Checksum { checksum_type: Some(checksum::kind(whole.scheme)), ..Default::default() },
            Some(&plain),
            0
        )
    });
    Ok(S3Response::new(GetObjectAttributesOutput {
        last_modified: Some(timestamp(file.modified_unix_ms)),
        e_tag: wants(ObjectAttributes::ETAG).then(|| ETag::Strong(file.etag())),
        object_size: wants(ObjectAttributes::OBJECT_SIZE).then_some(file.size as i64),
        storage_class: wants(ObjectAttributes::STORAGE_CLASS)
            .then(|| StorageClass::from_static(StorageClass::STANDARD)),
        checksum: checksum.filter(|_| wants(ObjectAttributes::CHECKSUM)),
        object_parts: (wants(ObjectAttributes::OBJECT_PARTS) && !record.parts.is_empty())
            .then_some(object_parts),
        ..Default::default()
    }))
}

#[cfg(test)]
mod tests {
    use isobar_types::{FileMetadata, WriteId};
    use proptest::prelude::*;

    use super::*;

    /// The offsets that are served of a file with parts of these sizes, once `Content-Range` has agreed.
    fn served(sizes: &[u64], range: Option<&str>, part_number: Option<i32>) -> Option<Vec<u64>> {
        let write = WriteId::from_bytes(&[0; 16]).unwrap();
        let part = |(number, &size)| Part {
            number,
            write,
            size,
            modified_unix_ms: 0,
            md5: 0,
            checksums: vec![],
        };
        let parts: Vec<Part> = (1..).zip(sizes).map(part).collect();
        let size = sizes.iter().sum();
        let path = "b/k".parse().unwrap();
        let file = File {
            path,
            version: write,
            size,
            modified_unix_ms: 0,
            metadata: FileMetadata::default(),
        };
        let range = range.map(Range::parse).transpose().ok()?;
        let read_request = ReadRequest {
            conditions: ReadConditions::default(),
            range,
            part_number,
            wants_checksum: true,
        };
        let answer = read_request.answer(&file, &parts, &Uri::default()).ok()?;
        let offsets: Vec<u64> = answer.range.collect();
        let ends = offsets.first().zip(offsets.last());
        assert_eq!(
            answer.headers.get("content-range").map(|value| value.to_str().unwrap().to_owned()),
            ends.map(|(first, last)| format!("bytes {first}-{last}/{size}"))
        );
        Some(offsets)
    }

    fn offset() -> impl Strategy<Value = u64> {
        prop_oneof![9 => 0..12u64, 1 => Just(i64::MAX as u64)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_range_gives_the_bytes_that_are_in_it_or_is_refused(
            size in 0..10u64,
            first in prop::option::of(offset()),
            last in prop::option::of(offset()),
        ) {
            let is_wanted = |offset: &u64| match first {
                Some(first) => (first..=last.unwrap_or(u64::MAX)).contains(offset),
                None => size - offset <= last.unwrap_or(0),
            };
            let wanted: Vec<u64> = (0..size).filter(is_wanted).collect();
            let [first, last] = [first, last].map(|end| end.map(|end| end.to_string()).unwrap_or_default());
            prop_assert_eq!(
                served(&[size], Some(&format!("bytes={first}-{last}")), None),
                (!wanted.is_empty()).then_some(wanted)
            );
        }

        #[test]
        fn the_parts_make_up_the_file_and_no_other_number_is_served(
            sizes in prop::collection::vec(0..5u64, 1..5),
            other in prop_oneof![i32::MIN..=0, Just(0), 5..8, 5..=i32::MAX],
        ) {
            let parts = (1..=sizes.len() as i32).flat_map(|number| served(&sizes, None, Some(number)).unwrap());
            prop_assert!(parts.eq(0..sizes.iter().sum()));
            prop_assert_eq!(served(&sizes, None, Some(other)), None);
        }
    }
}
