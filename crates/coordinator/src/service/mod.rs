//! The coordinator's gRPC edge. Refusals become statuses here and nowhere else.

mod admin;
mod nodes;
mod report;

use std::sync::Arc;

use isobar_catalog::{Error, Group, Refusal, View};
use isobar_types::{Chunk, File, FilePath, Label};
use tonic::{Code, Response, Status};

use crate::leader::Office;

#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) office: Arc<Office>,
    pub(crate) name: Label,
}

type Answer<T> = Result<Response<T>, Status>;

fn refused(refusal: Refusal) -> Status {
    let code = match refusal {
        Refusal::NoBucket(_) | Refusal::NoFile(_) => Code::NotFound,
        Refusal::BucketExists(_) => Code::AlreadyExists,
        Refusal::BucketNotEmpty(_) | Refusal::TooFewNodes { .. } | Refusal::TooFewCopies(_) => {
            Code::FailedPrecondition
        }
        Refusal::CopiesOutOfRange | Refusal::MinimumAboveMaximum { .. } | Refusal::Malformed => {
            Code::InvalidArgument
        }
        Refusal::WriteClosed | Refusal::StaleTarget => Code::Aborted,
    };
    Status::new(code, refusal.to_string())
}

/// A file with its chunks and its group, as of one moment.
struct Found {
    file: File,
    chunks: Vec<Chunk>,
    group: Group,
}

fn find(view: &View, path: FilePath) -> Result<Result<Found, Refusal>, Error> {
    let Some(file) = view.file(&path)? else {
        let has_bucket = view.bucket(&path.bucket())?.is_some();
        return Ok(Err(if has_bucket {
            Refusal::NoFile(path)
        } else {
            Refusal::NoBucket(path.bucket())
        }));
    };
    let group = view.group(&file.group())?.ok_or(Error::Damaged("a file has no group"))?;
    Ok(Ok(Found { chunks: view.chunks(file.version)?, file, group }))
}
