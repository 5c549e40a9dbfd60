//! Uploads, parts, checksums and conditions.

use isobar_types::{Algorithm, Checksum, ChecksumScheme, Condition, Part, Upload, UploadId};

use super::{
    fields::{Malformed, collect, name, required},
    records::{digest, write_id},
};
use crate::v1::{self, condition::Needs, recipe};

pub fn upload_id(bytes: &[u8]) -> Result<UploadId, Malformed> {
    UploadId::from_bytes(bytes).ok_or(Malformed::Field("upload id"))
}

impl From<ChecksumScheme> for v1::Recipe {
    fn from(scheme: ChecksumScheme) -> Self {
        let algorithm = match scheme.algorithm {
            Algorithm::Crc32 => recipe::Algorithm::Crc32,
            Algorithm::Crc32c => recipe::Algorithm::Crc32c,
            Algorithm::Crc64Nvme => recipe::Algorithm::Crc64nvme,
            Algorithm::Sha1 => recipe::Algorithm::Sha1,
            Algorithm::Sha256 => recipe::Algorithm::Sha256,
        };
        Self { algorithm: algorithm.into(), composite: scheme.is_composite }
    }
}

impl TryFrom<v1::Recipe> for ChecksumScheme {
    type Error = Malformed;

    fn try_from(scheme: v1::Recipe) -> Result<Self, Malformed> {
        let algorithm = match scheme.algorithm() {
            recipe::Algorithm::Crc32 => Algorithm::Crc32,
            recipe::Algorithm::Crc32c => Algorithm::Crc32c,
            recipe::Algorithm::Crc64nvme => Algorithm::Crc64Nvme,
            recipe::Algorithm::Sha1 => Algorithm::Sha1,
            recipe::Algorithm::Sha256 => Algorithm::Sha256,
            recipe::Algorithm::Unspecified => return Err(Malformed::Field("algorithm")),
        };
        Ok(Self { algorithm, is_composite: scheme.composite })
    }
}

impl From<&Checksum> for v1::Checksum {
    fn from(checksum: &Checksum) -> Self {
        Self { recipe: Some(checksum.scheme.into()), value: checksum.value.clone() }
    }
}

impl TryFrom<v1::Checksum> for Checksum {
    type Error = Malformed;

    fn try_from(checksum: v1::Checksum) -> Result<Self, Malformed> {
        Ok(Self { scheme: required(checksum.recipe, "recipe")?, value: checksum.value })
    }
}

impl From<Condition> for v1::Condition {
    fn from(condition: Condition) -> Self {
        let needs = match condition {
            Condition::Anything => None,
            Condition::Nothing => Some(Needs::File(false)),
            Condition::AnyFile => Some(Needs::File(true)),
            Condition::FileTagged(tag) => Some(Needs::Tag(tag)),
        };
        Self { needs }
    }
}

impl From<v1::Condition> for Condition {
    fn from(condition: v1::Condition) -> Self {
        match condition.needs {
            None => Self::Anything,
            Some(Needs::File(false)) => Self::Nothing,
            Some(Needs::File(true)) => Self::AnyFile,
            Some(Needs::Tag(tag)) => Self::FileTagged(tag),
        }
    }
}

impl From<&Upload> for v1::Upload {
    fn from(upload: &Upload) -> Self {
        Self {
            path: upload.path.as_str().into(),
            id: upload.id.to_bytes(),
            headers: upload.headers.clone(),
            recipe: upload.scheme.map(Into::into),
        }
    }
}

impl TryFrom<v1::Upload> for Upload {
    type Error = Malformed;

    fn try_from(upload: v1::Upload) -> Result<Self, Malformed> {
        Ok(Self {
            path: name(&upload.path)?,
            id: upload_id(&upload.id)?,
            headers: upload.headers,
            scheme: upload.recipe.map(TryInto::try_into).transpose()?,
        })
    }
}

impl From<&Part> for v1::Part {
    fn from(part: &Part) -> Self {
        Self {
            number: part.number,
            write: part.write.to_bytes().into(),
            size: part.size,
            modified_unix_ms: part.modified_unix_ms,
            md5: part.md5.to_be_bytes().into(),
            checksums: part.checksums.iter().map(Into::into).collect(),
        }
    }
}

impl TryFrom<v1::Part> for Part {
    type Error = Malformed;

    fn try_from(part: v1::Part) -> Result<Self, Malformed> {
        Ok(Self {
            number: part.number,
            write: write_id(&part.write)?,
            size: part.size,
            modified_unix_ms: part.modified_unix_ms,
            md5: digest(&part.md5)?.0,
            checksums: collect(part.checksums)?,
        })
    }
}
