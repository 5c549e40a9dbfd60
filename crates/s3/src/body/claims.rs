//! What a request's headers and trailer say of its body.

use std::sync::Arc;

use base64::prelude::*;
use http::HeaderMap;
use http_body_util::BodyExt;
use isobar_types::{Algorithm, Checksum};
use md5::{Digest, Md5};
use parking_lot::Mutex;
use s3s::{Body, S3Request, S3Result, TrailingHeaders, s3_error};

use crate::{
    checksum::{self, Hasher},
    errors::bad_request,
    headers::text,
};

/// The digests that a client says its body has.
#[derive(Default)]
pub(super) struct ClaimedDigests {
    md5: Option<u128>,
    pub(super) algorithm: Option<Algorithm>,
    /// `None` if it is to come in the trailer.
    value: Option<Vec<u8>>,
}

impl ClaimedDigests {
    pub(super) fn read(headers: &HeaderMap) -> S3Result<Self> {
        let md5 = headers.get("content-md5").map(|text| {
            let bytes = BASE64_STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
            bytes.map(u128::from_be_bytes).ok_or_else(|| {
                s3_error!(InvalidDigest, "The Content-MD5 you specified was invalid.")
            })
        });
        let mut checksums = Vec::new();
        for algorithm in checksum::ALL {
            if let Some(value) = text(headers, checksum::header(algorithm)) {
                checksums.push((algorithm, Some(checksum::decode(algorithm, value)?)));
            }
        }
        if let Some(trailer) = text(headers, "x-amz-trailer").map(str::to_ascii_lowercase) {
            checksums.push((
                checksum::algorithm(trailer.trim_start_matches(checksum::HEADER_PREFIX))?,
                None,
            ));
        }
        let (algorithm, value) = checksums.pop().unzip();
        let announced =
            text(headers, "x-amz-sdk-checksum-algorithm").map(checksum::algorithm).transpose()?;
        if !checksums.is_empty() || announced.is_some() && announced != algorithm {
            return Err(s3_error!(
                InvalidRequest,
                "Expecting a single x-amz-checksum- header or trailer, of the algorithm that is announced"
            ));
        }
        Ok(Self { md5: md5.transpose()?, algorithm, value: value.flatten() })
    }

    pub(super) fn verify(
        &self,
        md5: u128,
        computed: &[Checksum],
        trailer: Option<&TrailingHeaders>,
    ) -> S3Result<()> {
        if self.md5.is_some_and(|claimed| claimed != md5) {
            return Err(s3_error!(
                BadDigest,
                "The Content-MD5 you specified did not match what we received."
            ));
        }
        let Some(algorithm) = self.algorithm else { return Ok(()) };
        let header = checksum::header(algorithm);
        let claimed = match &self.value {
            Some(value) => value.clone(),
            None => {
                let trailer = trailer.and_then(TrailingHeaders::take).unwrap_or_default();
                let missing =
                    || bad_request("MalformedTrailerError", "The announced trailer did not arrive");
                checksum::decode(algorithm, text(&trailer, header).ok_or_else(missing)?)?
            }
        };
        if computed
            .iter()
            .any(|checksum| checksum.scheme.algorithm == algorithm && checksum.value == claimed)
        {
            Ok(())
        } else {
            Err(s3_error!(
                BadDigest,
                "The {header} you specified did not match the calculated checksum."
            ))
        }
    }
}

/// The digests of an XML body, which s3s reads before any operation sees the request.
#[derive(Clone)]
pub(crate) struct XmlBodyDigests(Arc<Mutex<(Md5, Vec<Hasher>)>>);

impl XmlBodyDigests {
    pub(crate) fn attach(request: http::Request<Body>) -> http::Request<Body> {
        let hashers = ClaimedDigests::read(request.headers())
            .ok()
            .and_then(|claims| claims.algorithm)
            .map(Hasher::new);
        let digests = Self(Arc::new(Mutex::new((Md5::new(), Vec::from_iter(hashers)))));
        let (mut head, body) = request.into_parts();
        head.extensions.insert(digests.clone());
        let counted = body.map_frame(move |frame| {
            if let Some(bytes) = frame.data_ref() {
                let (md5, hashers) = &mut *digests.0.lock();
                md5.update(bytes);
                hashers.iter_mut().for_each(|hasher| hasher.update(bytes));
            }
            frame
        });
        http::Request::from_parts(head, Body::http_body_unsync(counted))
    }

    pub(crate) fn verify<T>(request: &S3Request<T>) -> S3Result<()> {
        // A framed body was counted with its frames, and is not how SDKs send XML.
        let Some(digests) =
            request.extensions.get::<Self>().filter(|_| request.trailing_headers.is_none())
        else {
            return Err(s3_error!(InvalidRequest, "Send this body whole, not as aws-chunked"));
        };
        let (md5, hashers) = std::mem::take(&mut *digests.0.lock());
        let computed: Vec<_> = hashers.into_iter().map(Hasher::finish).collect();
        ClaimedDigests::read(&request.headers)?.verify(
            u128::from_be_bytes(md5.finalize().into()),
            &computed,
            None,
        )
    }
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        sample::{select, subsequence},
    };

    use super::*;

    fn checksum_of(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(bytes);
        hasher.finish()
    }

    fn claim(headers: &mut HeaderMap, algorithm: Algorithm, bytes: &[u8]) {
        checksum::put_in(headers, &checksum_of(algorithm, bytes), 0).unwrap();
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_body_passes_only_if_every_claim_is_of_its_bytes(
            body: Vec<u8>,
            algorithm in select(&checksum::ALL[..]),
            md5_is_right: Option<bool>,
            checksum_is_right: Option<bool>,
        ) {
            let (mut headers, other) = (HeaderMap::new(), [&body[..], b"!"].concat());
            let claimed = |is_right| if is_right { &body } else { &other };
            if let Some(bytes) = md5_is_right.map(claimed) {
                headers.insert("content-md5", BASE64_STANDARD.encode(Md5::digest(bytes)).parse().unwrap());
            }
            if let Some(bytes) = checksum_is_right.map(claimed) {
                claim(&mut headers, algorithm, bytes);
            }
            let md5 = u128::from_be_bytes(Md5::digest(&body).into());
            let verified = ClaimedDigests::read(&headers).unwrap().verify(md5, &[checksum_of(algorithm, &body)], None);
            prop_assert_eq!(verified.is_ok(), ![md5_is_right, checksum_is_right].contains(&Some(false)));
        }

        #[test]
        fn at_most_one_checksum_is_claimed_and_it_is_the_one_announced(
            in_headers in subsequence(&checksum::ALL[..], 0..3),
            in_trailer in prop::option::of(select(&checksum::ALL[..])),
            announced in prop::option::of(select(&checksum::ALL[..])),
        ) {
            let mut headers = HeaderMap::new();
            in_headers.iter().for_each(|&algorithm| claim(&mut headers, algorithm, b""));
            if let Some(algorithm) = in_trailer {
                headers.insert("x-amz-trailer", checksum::header(algorithm).to_uppercase().parse().unwrap());
            }
            if let Some(algorithm) = announced {
                headers.insert("x-amz-sdk-checksum-algorithm", checksum::name(algorithm).as_str().parse().unwrap());
            }
            let expected = match in_headers.into_iter().chain(in_trailer).collect::<Vec<_>>()[..] {
                [] if announced.is_none() => Some(None),
                [only] if announced.is_none_or(|announced| announced == only) => Some(Some(only)),
                _ => None,
            };
            prop_assert_eq!(ClaimedDigests::read(&headers).ok().map(|claims| claims.algorithm), expected);
        }
    }
}
