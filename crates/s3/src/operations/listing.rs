//! The four listings of a bucket, which differ only in how they name the same things.

use base64::prelude::*;
use isobar_node::Gateway;
use isobar_types::{File, Page, Query, UploadId};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use s3s::{S3Request, S3Response, S3Result, dto::*, s3_error};

use super::common::{MAX_PAGE, Reply, initiator, owner, page_size};
use crate::{
    checksum,
    errors::{self, failed},
    time::timestamp,
    unsupported::check_version,
};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.').remove(b'*');

/// What was asked, and how to spell the answer.
struct Listing {
    query: Query,
    encoding: Option<EncodingType>,
}

impl Listing {
    fn new(
        [prefix, delimiter, after]: [&Option<String>; 3],
        limit: Option<i32>,
        encoding: Option<EncodingType>,
    ) -> S3Result<Self> {
        let encoding = encoding.filter(|encoding| !encoding.as_str().is_empty());
        if encoding.as_ref().is_some_and(|encoding| encoding.as_str() != EncodingType::URL) {
            return Err(s3_error!(InvalidArgument, "Invalid Encoding Method specified in Request"));
        }
        let [prefix, delimiter, after] =
            [prefix, delimiter, after].map(|text| text.clone().unwrap_or_default());
        Ok(Self { query: Query { prefix, delimiter, after, limit: page_size(limit)? }, encoding })
    }

    async fn files(&self, gateway: &Gateway, bucket: &str) -> S3Result<Page<File>> {
        gateway.namespace().files(&errors::bucket(bucket)?, &self.query).await.map_err(failed)
    }

    fn spell(&self, text: &str) -> String {
        if self.encoding.is_some() {
            utf8_percent_encode(text, ESCAPED).to_string()
        } else {
            text.into()
        }
    }

    fn prefix(&self) -> Option<String> {
        Some(self.spell(&self.query.prefix))
    }

    fn delimiter(&self) -> Option<String> {
        Some(self.spell(&self.query.delimiter)).filter(|delimiter| !delimiter.is_empty())
    }

    fn folders<T>(&self, page: &Page<T>) -> Option<Vec<CommonPrefix>> {
        Some(
            page.folders
                .iter()
                .map(|folder| CommonPrefix { prefix: Some(self.spell(folder)) })
                .collect(),
        )
    }

    fn object(&self, file: &File, with_owner: bool) -> Object {
        let scheme = file.metadata.checksum.as_ref().map(|checksum| checksum.scheme);
        Object {
            key: Some(self.spell(file.path.key())),
            size: Some(file.size as i64),
            last_modified: Some(timestamp(file.modified_unix_ms)),
            e_tag: Some(ETag::Strong(file.etag())),
            checksum_algorithm: scheme.map(|scheme| vec![checksum::name(scheme.algorithm)]),
            checksum_type: scheme.map(checksum::kind),
            storage_class: Some(ObjectStorageClass::from_static(ObjectStorageClass::STANDARD)),
            owner: with_owner.then(owner),
            restore_status: None,
        }
    }
}

/// The last key or folder of a page, if there are more after it.
fn resume_after<T>(page: &Page<T>, key_of: fn(&T) -> &str) -> Option<&str> {
    page.items
        .last()
        .map(key_of)
        .max(page.folders.last().map(String::as_str))
        .filter(|_| page.has_more)
}

fn token_after(key: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(key)
}

fn key_in_token(token: &str) -> S3Result<String> {
    let key = BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|key| String::from_utf8(key).ok());
    key.ok_or_else(|| s3_error!(InvalidArgument, "The continuation token provided is incorrect"))
}

pub(super) async fn list_objects(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListObjectsInput>,
) -> Reply<ListObjectsOutput> {
    let listing = Listing::new(
        [&input.prefix, &input.delimiter, &input.marker],
        input.max_keys,
        input.encoding_type,
    )?;
    let page = listing.files(gateway, &input.bucket).await?;
    let next = resume_after(&page, |file| file.path.key());
    Ok(S3Response::new(ListObjectsOutput {
        name: Some(input.bucket),
        prefix: listing.prefix(),
        delimiter: listing.delimiter(),
        marker: Some(listing.spell(&listing.query.after)),
        max_keys: input.max_keys.or(Some(MAX_PAGE)),
        is_truncated: Some(next.is_some()),
        next_marker: listing.delimiter().and(next).map(|next| listing.spell(next)),
        contents: Some(page.items.iter().map(|file| listing.object(file, true)).collect()),
        common_prefixes: listing.folders(&page),
        encoding_type: listing.encoding,
        ..Default::default()
    }))
}

pub(super) async fn list_objects_v2(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListObjectsV2Input>,
) -> Reply<ListObjectsV2Output> {
    let token =
        input.continuation_token.as_deref().filter(|token| !token.is_empty()).map(key_in_token);
    let after = token.transpose()?.or(input.start_after.clone());
    let listing = Listing::new(
        [&input.prefix, &input.delimiter, &after],
        input.max_keys,
        input.encoding_type,
    )?;
    let page = listing.files(gateway, &input.bucket).await?;
    let next = resume_after(&page, |file| file.path.key());
    let with_owner = input.fetch_owner.unwrap_or(false);
    Ok(S3Response::new(ListObjectsV2Output {
        name: Some(input.bucket),
        prefix: listing.prefix(),
        delimiter: listing.delimiter(),
        start_after: input.start_after.map(|key| listing.spell(&key)),
        continuation_token: input.continuation_token,
        max_keys: input.max_keys.or(Some(MAX_PAGE)),
        key_count: Some((page.items.len() + page.folders.len()) as i32),
        is_truncated: Some(next.is_some()),
        next_continuation_token: next.map(token_after),
        contents: Some(page.items.iter().map(|file| listing.object(file, with_owner)).collect()),
        common_prefixes: listing.folders(&page),
        encoding_type: listing.encoding,
        ..Default::default()
    }))
}

pub(super) async fn list_object_versions(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListObjectVersionsInput>,
) -> Reply<ListObjectVersionsOutput> {
    check_version(input.version_id_marker.as_deref().filter(|marker| !marker.is_empty()))?;
    let listing = Listing::new(
        [&input.prefix, &input.delimiter, &input.key_marker],
        input.max_keys,
        input.encoding_type,
    )?;
    let page = listing.files(gateway, &input.bucket).await?;
    let next = resume_after(&page, |file| file.path.key());
    let version = |file| {
        let Object {
            key,
            size,
            last_modified,
            e_tag,
            checksum_algorithm,
            checksum_type,
            owner,
            ..
        } = listing.object(file, true);
        ObjectVersion {
            key,
            size,
            last_modified,
            e_tag,
            checksum_algorithm,
            checksum_type,
            owner,
            version_id: Some("null".into()),
            is_latest: Some(true),
            storage_class: Some(ObjectVersionStorageClass::from_static(
                ObjectVersionStorageClass::STANDARD,
            )),
            restore_status: None,
        }
    };
    Ok(S3Response::new(ListObjectVersionsOutput {
        name: Some(input.bucket),
        prefix: listing.prefix(),
        delimiter: listing.delimiter(),
        key_marker: Some(listing.spell(&listing.query.after)),
        version_id_marker: input.version_id_marker.or(Some(String::new())),
        max_keys: input.max_keys.or(Some(MAX_PAGE)),
        is_truncated: Some(next.is_some()),
        next_key_marker: next.map(|next| listing.spell(next)),
        next_version_id_marker: next.map(|_| "null".into()),
        versions: Some(page.items.iter().map(version).collect()),
        common_prefixes: listing.folders(&page),
        encoding_type: listing.encoding,
        ..Default::default()
    }))
}

pub(super) async fn list_multipart_uploads(
    gateway: &Gateway,
    S3Request { input, .. }: S3Request<ListMultipartUploadsInput>,
) -> Reply<ListMultipartUploadsOutput> {
    let listing = Listing::new(
        [&input.prefix, &input.delimiter, &input.key_marker],
        input.max_uploads,
        input.encoding_type,
    )?;
    let after = input
        .upload_id_marker
        .as_deref()
        .filter(|id| !id.is_empty() && !listing.query.after.is_empty());
    let after = after.map(|id| {
        UploadId::parse(id).ok_or_else(|| s3_error!(InvalidArgument, "Invalid uploadId marker"))
    });
    let page = gateway
        .namespace()
        .uploads(&errors::bucket(&input.bucket)?, &listing.query, after.transpose()?)
        .await
        .map_err(failed)?;
    let next = resume_after(&page, |upload| upload.path.key());
    let uploads = page.items.iter().map(|upload| MultipartUpload {
        key: Some(listing.spell(upload.path.key())),
        upload_id: Some(upload.id.to_string()),
        initiated: Some(timestamp(upload.id.began_unix_ms)),
        checksum_algorithm: upload.scheme.map(|scheme| checksum::name(scheme.algorithm)),
        checksum_type: upload.scheme.map(checksum::kind),
        initiator: Some(initiator()),
        owner: Some(owner()),
        storage_class: Some(StorageClass::from_static(StorageClass::STANDARD)),
    });
    Ok(S3Response::new(ListMultipartUploadsOutput {
        bucket: Some(input.bucket),
        prefix: listing.prefix(),
        delimiter: listing.delimiter(),
        key_marker: Some(listing.spell(&listing.query.after)),
        upload_id_marker: input.upload_id_marker.or(Some(String::new())),
        max_uploads: input.max_uploads.or(Some(MAX_PAGE)),
        is_truncated: Some(next.is_some()),
        next_key_marker: next.map(|next| listing.spell(next)),
        next_upload_id_marker: next.and(page.items.last()).map(|upload| upload.id.to_string()),
        uploads: Some(uploads.collect()),
        common_prefixes: listing.folders(&page),
        encoding_type: listing.encoding,
        ..Default::default()
    }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::headers::parameter;

    /// Spells it as a client sends it back, with no further escaping.
    fn through_a_query(text: &str) -> String {
        parameter(&format!("/?p={text}").parse().unwrap(), "p").unwrap().into()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_key_survives_as_a_token_and_as_an_encoded_marker(key in "(?s)([+% &]|.){1,40}") {
            prop_assert_eq!(&key_in_token(&through_a_query(&token_after(&key))).unwrap(), &key);
            let listing = Listing::new([&None; 3], None, Some(EncodingType::from_static(EncodingType::URL)));
            prop_assert_eq!(through_a_query(&listing.unwrap().spell(&key)), key);
        }

        #[test]
        fn only_a_token_that_could_have_been_given_out_is_taken(token in "[a-dA-Z0_=+é-]{1,6}") {
            if let Ok(key) = key_in_token(&token) {
                prop_assert_eq!(token_after(&key), token);
            }
        }

        #[test]
        fn a_page_has_at_most_a_thousand_entries(limit in prop_oneof![-3..3, 997..1003, any::<i32>()]) {
            prop_assert_eq!(page_size(Some(limit)).ok(), (limit >= 0).then(|| limit.min(1000) as usize));
        }
    }
}
