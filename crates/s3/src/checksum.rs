//! S3's five checksums: computing them, combining those of parts, and writing them down.

use base64::prelude::*;
use crc_fast::CrcAlgorithm;
use http::HeaderMap;
use isobar_types::{Algorithm, Checksum, ChecksumScheme, Part};
use s3s::{
    S3Result,
    dto::{ChecksumAlgorithm, ChecksumType},
    s3_error,
};
use sha1::Sha1;
use sha2::{Digest, Sha256};

use crate::headers;

pub(crate) const HEADER_PREFIX: &str = "x-amz-checksum-";

/// What an object gets whose writer chose nothing.
pub(crate) const DEFAULT: ChecksumScheme =
    ChecksumScheme { algorithm: Algorithm::Crc64Nvme, is_composite: false };

pub(crate) const ALL: [Algorithm; 5] =
    [Algorithm::Crc32, Algorithm::Crc32c, Algorithm::Crc64Nvme, Algorithm::Sha1, Algorithm::Sha256];

/// Its name, its header, and the length of its value.
fn facts(algorithm: Algorithm) -> (&'static str, &'static str, usize) {
    match algorithm {
        Algorithm::Crc32 => (ChecksumAlgorithm::CRC32, "x-amz-checksum-crc32", 4),
        Algorithm::Crc32c => (ChecksumAlgorithm::CRC32C, "x-amz-checksum-crc32c", 4),
        Algorithm::Crc64Nvme => (ChecksumAlgorithm::CRC64NVME, "x-amz-checksum-crc64nvme", 8),
        Algorithm::Sha1 => (ChecksumAlgorithm::SHA1, "x-amz-checksum-sha1", 20),
        Algorithm::Sha256 => (ChecksumAlgorithm::SHA256, "x-amz-checksum-sha256", 32),
    }
}

pub(crate) fn header(algorithm: Algorithm) -> &'static str {
    facts(algorithm).1
}

pub(crate) fn name(algorithm: Algorithm) -> ChecksumAlgorithm {
    ChecksumAlgorithm::from_static(facts(algorithm).0)
}

pub(crate) fn algorithm(name: &str) -> S3Result<Algorithm> {
    let known = ALL.into_iter().find(|&algorithm| facts(algorithm).0.eq_ignore_ascii_case(name));
    known.ok_or_else(|| s3_error!(NotImplemented, "Isobar does not support the checksum {name}"))
}

pub(crate) fn kind(scheme: ChecksumScheme) -> ChecksumType {
    ChecksumType::from_static(if scheme.is_composite {
        ChecksumType::COMPOSITE
    } else {
        ChecksumType::FULL_OBJECT
    })
}

/// How an upload's checksum is to be made. Only CRCs can be joined, and CRC64NVME must be.
pub(crate) fn scheme(
    name: Option<&ChecksumAlgorithm>,
    kind: Option<&ChecksumType>,
) -> S3Result<Option<ChecksumScheme>> {
    let algorithm = name.map(|name| algorithm(name.as_str())).transpose()?;
    let is_composite = match (algorithm, kind.map(ChecksumType::as_str)) {
        (None, None) => return Ok(None),
        (Some(Algorithm::Crc64Nvme), None | Some(ChecksumType::FULL_OBJECT))
        | (Some(Algorithm::Crc32 | Algorithm::Crc32c), Some(ChecksumType::FULL_OBJECT)) => false,
        (Some(other), None | Some(ChecksumType::COMPOSITE)) if other != Algorithm::Crc64Nvme => {
            true
        }
        _ => {
            return Err(s3_error!(
                InvalidRequest,
                "That checksum type needs another checksum algorithm"
            ));
        }
    };
    Ok(algorithm.map(|algorithm| ChecksumScheme { algorithm, is_composite }))
}

pub(crate) fn decode(algorithm: Algorithm, text: &str) -> S3Result<Vec<u8>> {
    let (_, header, length) = facts(algorithm);
    let value = BASE64_STANDARD.decode(text).ok().filter(|value| value.len() == length);
    value.ok_or_else(|| s3_error!(InvalidRequest, "Value for {header} header is invalid."))
}

/// A composite one ends with the number of parts.
pub(crate) fn encode(checksum: &Checksum, parts: u32) -> String {
    let text = BASE64_STANDARD.encode(&checksum.value);
    if checksum.scheme.is_composite { format!("{text}-{parts}") } else { text }
}

pub(crate) fn put_in(answer: &mut HeaderMap, checksum: &Checksum, parts: u32) -> S3Result<()> {
    headers::insert(answer, header(checksum.scheme.algorithm), &encode(checksum, parts))
}

pub(crate) fn of_part(part: &Part, algorithm: Algorithm) -> Option<&Checksum> {
    part.checksums.iter().find(|checksum| checksum.scheme.algorithm == algorithm)
}

/// Derives the checksum of the whole from those of the parts. `None` if a part has none of the kind.
pub(crate) fn of_whole(scheme: ChecksumScheme, parts: &[Part]) -> Option<Checksum> {
    let mut hasher = Hasher::new(scheme.algorithm);
    let mut values =
        parts.iter().map(|part| Some((&of_part(part, scheme.algorithm)?.value, part.size)));
    let value = match crc(scheme.algorithm).filter(|_| !scheme.is_composite) {
        Some(crc) => {
            let number =
                |value: &[u8]| value.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
            // The CRC of nothing is zero.
            let joined = values.try_fold(0, |joined, part| {
                part.map(|(value, size)| match size {
                    0 => joined,
                    _ => crc_fast::checksum_combine(crc, joined, number(value), size),
                })
            });
            crc_bytes(scheme.algorithm, joined?)
        }
        None => {
            values.try_for_each(|part| part.map(|(value, _)| hasher.update(value)))?;
            hasher.finish().value
        }
    };
    Some(Checksum { scheme, value })
}

fn crc(algorithm: Algorithm) -> Option<CrcAlgorithm> {
    match algorithm {
        Algorithm::Crc32 => Some(CrcAlgorithm::Crc32IsoHdlc),
        Algorithm::Crc32c => Some(CrcAlgorithm::Crc32Iscsi),
        Algorithm::Crc64Nvme => Some(CrcAlgorithm::Crc64Nvme),
        Algorithm::Sha1 | Algorithm::Sha256 => None,
    }
}

fn crc_bytes(algorithm: Algorithm, value: u64) -> Vec<u8> {
    value.to_be_bytes()[8 - facts(algorithm).2..].into()
}

/// Computes a checksum by any of the algorithms that S3 knows.
pub(crate) enum Hasher {
    Crc(Algorithm, Box<crc_fast::Digest>),
    Sha1(Sha1),
    Sha256(Sha256),
}

impl Hasher {
    pub(crate) fn new(algorithm: Algorithm) -> Self {
        match crc(algorithm) {
            Some(crc) => Self::Crc(algorithm, Box::new(crc_fast::Digest::new(crc))),
            None if algorithm == Algorithm::Sha1 => Self::Sha1(Sha1::new()),
            None => Self::Sha256(Sha256::new()),
        }
    }

    pub(crate) fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(_, digest) => digest.update(bytes),
            Self::Sha1(digest) => digest.update(bytes),
            Self::Sha256(digest) => digest.update(bytes),
        }
    }

    pub(crate) fn finish(self) -> Checksum {
        let (algorithm, value) = match self {
            Self::Crc(algorithm, digest) => (algorithm, crc_bytes(algorithm, digest.finalize())),
            Self::Sha1(digest) => (Algorithm::Sha1, digest.finalize().to_vec()),
            Self::Sha256(digest) => (Algorithm::Sha256, digest.finalize().to_vec()),
        };
        Checksum { scheme: ChecksumScheme { algorithm, is_composite: false }, value }
    }
}

/// Sets the one of a message's five checksum fields that suits a checksum, if there is one.
macro_rules! with_checksum {
    ($message:expr, $checksum:expr, $parts:expr) => {{
        use isobar_types::Algorithm;
        let mut message = $message;
        if let Some(checksum) = $checksum {
            *match checksum.scheme.algorithm {
                Algorithm::Crc32 => &mut message.checksum_crc32,
                Algorithm::Crc32c => &mut message.checksum_crc32c,
                Algorithm::Crc64Nvme => &mut message.checksum_crc64nvme,
                Algorithm::Sha1 => &mut message.checksum_sha1,
                Algorithm::Sha256 => &mut message.checksum_sha256,
            } = Some($crate::checksum::encode(checksum, $parts));
        }
        message
    }};
}
pub(crate) use with_checksum;

/// The checksums in a message's five fields, each with its algorithm.
macro_rules! checksums_in {
    ($message:expr) => {{
        let message = $message;
        let fields = [
            &message.checksum_crc32,
            &message.checksum_crc32c,
            &message.checksum_crc64nvme,
            &message.checksum_sha1,
            &message.checksum_sha256,
        ];
        let all = $crate::checksum::ALL.into_iter().zip(fields);
        all.filter_map(|(algorithm, field)| Some((algorithm, field.as_deref()?)))
    }};
}
pub(crate) use checksums_in;

#[cfg(test)]
mod tests {
    use isobar_types::WriteId;
    use proptest::prelude::*;

    use super::*;

    fn of(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(bytes);
        hasher.finish()
    }

    fn part(algorithm: Algorithm, bytes: &[u8]) -> Part {
        Part {
            number: 1,
            write: WriteId::from_bytes(&[0; 16]).unwrap(),
            size: bytes.len() as u64,
            modified_unix_ms: 0,
            md5: 0,
            checksums: vec![of(algorithm, bytes)],
        }
    }

    #[test]
    fn crcs_have_their_published_check_values_whole_or_joined_from_parts() {
        for (algorithm, check) in [
            (Algorithm::Crc32, &0xcbf4_3926_u32.to_be_bytes()[..]),
            (Algorithm::Crc32c, &0xe306_9283_u32.to_be_bytes()),
            (Algorithm::Crc64Nvme, &0xae8b_1486_0a79_9888_u64.to_be_bytes()),
        ] {
            let parts = ["1234", "56789", ""].map(|text| part(algorithm, text.as_bytes()));
            let whole = of(algorithm, b"123456789");
            assert_eq!(whole.value, check);
            assert_eq!(of_whole(whole.scheme, &parts), Some(whole));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_checksum_reads_back_and_has_one_spelling(
            algorithm in prop::sample::select(&ALL[..]),
            bytes: Vec<u8>,
            position: prop::sample::Index,
            slip in "[A-Za-z0-9+/= é-]{0,2}",
        ) {
            let checksum = of(algorithm, &bytes);
            let mut text = encode(&checksum, 0);
            prop_assert_eq!(&decode(algorithm, &text).unwrap(), &checksum.value);
            let position = position.index(text.len());
            text.replace_range(position..=position, &slip);
            if let Ok(value) = decode(algorithm, &text) {
                prop_assert_eq!(value.len(), checksum.value.len());
                prop_assert_eq!(encode(&Checksum { value, ..checksum }, 0), text);
            }
        }

        #[test]
        fn the_crcs_of_any_parts_join_to_that_of_the_whole(
            algorithm in prop::sample::select(&ALL[..3]),
            pieces in prop::collection::vec(any::<Vec<u8>>(), 1..4),
        ) {
            let parts: Vec<Part> = pieces.iter().map(|bytes| part(algorithm, bytes)).collect();
            let whole = of(algorithm, &pieces.concat());
            prop_assert_eq!(of_whole(whole.scheme, &parts), Some(whole));
        }
    }
}
