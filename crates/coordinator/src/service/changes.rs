//! What a node commits, as the catalog takes it.

use isobar_catalog::Change;
use isobar_proto::{
    Malformed, chunk_ids, collect, name, required, upload_id,
    v1::commit_request::{Change as WireChange, Scrubbed},
    write_id,
};
use isobar_types::{Condition, FilePath, ScrubResult, Target};

pub(super) fn from_wire(change: WireChange, condition: Condition) -> Result<Change, Malformed> {
    Ok(match change {
        WireChange::Put(put) => Change::Put {
            file: required(put.file, "file")?,
            chunks: collect(put.chunks)?,
            target: Target { copies: collect(put.target)? },
            condition,
            receipts: put.receipts.into_iter().map(Into::into).collect(),
        },
        WireChange::Delete(path) if condition == Condition::Anything => {
            Change::Delete(name(&path)?)
        }
        WireChange::Delete(path) => Change::DeleteIf(name(&path)?, condition),
        WireChange::BeginUpload(upload) => Change::BeginUpload(upload.try_into()?),
        WireChange::PutPart(put) => Change::PutPart {
            path: name(&put.path)?,
            upload: upload_id(&put.upload)?,
            part: required(put.part, "part")?,
            chunks: collect(put.chunks)?,
            target: Target { copies: collect(put.target)? },
            receipts: put.receipts.into_iter().map(Into::into).collect(),
        },
        WireChange::CompleteUpload(complete) => {
            let parts =
                complete.parts.iter().map(|(&number, write)| Ok((number, write_id(write)?)));
            Change::CompleteUpload {
                parts: parts.collect::<Result<_, Malformed>>()?,
                file: required(complete.file, "file")?,
                upload: upload_id(&complete.upload)?,
                condition,
            }
        }
        WireChange::AbortUpload(abort) => {
            Change::AbortUpload(name(&abort.path)?, upload_id(&abort.upload)?)
        }
        WireChange::AddPulled(hold) => Change::AddPulled(collect(hold.chunks)?),
        WireChange::AddGuests(hosted) => Change::AddGuests(chunk_ids(&hosted.chunks)?),
        WireChange::EvictGuests(evicted) => Change::EvictGuests(chunk_ids(&evicted.chunks)?),
        WireChange::ReportLost(lost) => Change::ReportLost(chunk_ids(&lost.chunks)?),
        WireChange::ReportFound(held) => Change::ReportFound(chunk_ids(&held.chunks)?),
        WireChange::Reconciled(reconciled) => {
            Change::Reconciled { has_set_aside: reconciled.has_set_aside }
        }
        WireChange::Scrubbed(Scrubbed { number, chunks, bytes, damaged }) => {
            Change::Scrubbed(ScrubResult { number, chunks, bytes, damaged })
        }
    })
}

/// The path whose cached records a change would make wrong, if there is one.
pub(super) fn file_changed_by(change: &Change) -> Option<&FilePath> {
    match change {
        Change::Put { file, .. } | Change::CompleteUpload { file, .. } => Some(&file.path),
        Change::Delete(path) | Change::DeleteIf(path, _) => Some(path),
        Change::BeginUpload(_)
        | Change::PutPart { .. }
        | Change::AbortUpload(..)
        | Change::AddPulled(_)
        | Change::AddGuests(_)
        | Change::EvictGuests(_)
        | Change::ReportLost(_)
        | Change::ReportFound(_)
        | Change::LegacyReconciled
        | Change::Reconciled { .. }
        | Change::Scrubbed(_) => None,
    }
}
