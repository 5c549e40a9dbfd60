//! The coordinator's gRPC edge. Refusals become statuses here and nowhere else.

mod activity;
mod admin;
mod backup;
mod browse;
mod changes;
mod explain;
mod heartbeat;
mod inventory;
mod join;
mod lookup;
mod nodes;
mod report;
mod scrub;

use std::sync::Arc;

use isobar_catalog::{Error, Group, Refusal, View};
use isobar_proto::Reason;
use isobar_types::{Chunk, ClusterId, File, FilePath, Label, Part, Rules};
use tonic::{Code, Response, Status};

use crate::leader::{Leader, Office};

#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) office: Arc<Office>,
    pub(crate) name: Label,
}

type Answer<T> = Result<Response<T>, Status>;

fn session_ended() -> Status {
    refused(Refusal::WriteClosed)
}

fn check_cluster(leader: &Leader, cluster: ClusterId) -> Result<(), Status> {
    if leader.roster.lock().cluster() == Some(cluster) {
        return Ok(());
    }
    Err(Status::permission_denied(
        "this node's data belongs to another cluster, or the coordinator has lost its data folder: check `coordinators` here and `data_dir` there",
    ))
}

fn refused(refusal: Refusal) -> Status {
    let code = match refusal {
        Refusal::NoBucket(_)
        | Refusal::NoFile(_)
        | Refusal::NoNode(_)
        | Refusal::NoKey(_)
        | Refusal::NoUpload
        | Refusal::NoSite { .. } => Code::NotFound,
        Refusal::BucketExists(_) => Code::AlreadyExists,
        Refusal::BucketNotEmpty(_)
        | Refusal::TooFewNodes { .. }
        | Refusal::TooFewCopies(_)
        | Refusal::NodeNotEmpty(_)
        | Refusal::ConditionUnmet(_)
        | Refusal::PartChanged(_)
        | Refusal::HoldersOutdated
        | Refusal::RollbackKnown
        | Refusal::LastAdminKey => Code::FailedPrecondition,
        Refusal::CopiesOutOfRange
        | Refusal::MinimumAboveMaximum { .. }
        | Refusal::PinnedAndForbidden(_)
        | Refusal::TooManyPins { .. }
        | Refusal::Malformed => Code::InvalidArgument,
        Refusal::Removed => Code::Unauthenticated,
        Refusal::WriteClosed | Refusal::StaleTarget => Code::Aborted,
    };
    let mut status = Status::new(code, refusal.to_string());
    let reason = match refusal {
        Refusal::NoBucket(_) => Reason::NoBucket,
        Refusal::NoFile(_) => Reason::NoFile,
        Refusal::NoUpload => Reason::NoUpload,
        Refusal::BucketNotEmpty(_) => Reason::BucketNotEmpty,
        Refusal::ConditionUnmet(_) => Reason::ConditionUnmet,
        Refusal::PartChanged(_) => Reason::PartChanged,
        Refusal::HoldersOutdated => Reason::HoldersOutdated,
        _ => return status,
    };
    reason.attach_to(&mut status);
    status
}

/// A file with its chunks, its group and its bucket's rules, as of one moment.
struct Found {
    file: File,
    parts: Vec<Part>,
    chunks: Vec<Chunk>,
    group: Group,
    rules: Rules,
}

fn find(view: &View, path: FilePath) -> Result<Result<Found, Refusal>, Error> {
    let Some(bucket) = view.bucket(&path.bucket())? else {
        return Ok(Err(Refusal::NoBucket(path.bucket())));
    };
    let Some(file) = view.file(&path)? else { return Ok(Err(Refusal::NoFile(path))) };
    let group = view.group(&file.group())?.ok_or(Error::Damaged("a file has no group"))?;
    let (parts, chunks) = view.contents(&file)?;
    Ok(Ok(Found { file, parts, chunks, group, rules: bucket.rules }))
}
