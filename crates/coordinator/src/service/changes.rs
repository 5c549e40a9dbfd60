//! What a node commits, as the catalog takes it.

use isobar_catalog::{Change, Scrub};
use isobar_proto::{
    Malformed, chunk_ids, collect, name, required, upload_id,
    v1::commit_request::{Change as Wire, Scrubbed},
    write_id,
};
use isobar_types::{Condition, FilePath, Target};

pub(super) fn read(change: Wire, condition: Condition) -> Result<Change, Malformed> {
    Ok(match change {
        Wire::Put(put) => Change::Put {
            file: required(put.file, "file")?,
            chunks: collect(put.chunks)?,
            target: Target { copies: collect(put.target)? },
            condition,
            receipts: put.receipts.into_iter().map(Into::into).collect(),
        },
        Wire::Delete(path) if condition == Condition::Anything => Change::Delete(name(&path)?),
        Wire::Delete(path) => Change::DeleteIf(name(&path)?, condition),
        Wire::BeginUpload(upload) => Change::BeginUpload(upload.try_into()?),
        Wire::PutPart(put) => Change::PutPart {
            path: name(&put.path)?,
            upload: upload_id(&put.upload)?,
            part: required(put.part, "part")?,
            chunks: collect(put.chunks)?,
            target: Target { copies: collect(put.target)? },
            receipts: put.receipts.into_iter().map(Into::into).collect(),
        },
        Wire::CompleteUpload(complete) => {
            let parts =
                complete.parts.iter().map(|(&number, write)| Ok((number, write_id(write)?)));
            Change::CompleteUpload {
                parts: parts.collect::<Result<_, Malformed>>()?,
                file: required(complete.file, "file")?,
                upload: upload_id(&complete.upload)?,
                condition,
            }
        }
        Wire::AbortUpload(abort) => {
            Change::AbortUpload(name(&abort.path)?, upload_id(&abort.upload)?)
        }
        Wire::Hold(hold) => Change::Hold(collect(hold.arrivals)?),
        Wire::Host(hosted) => Change::Host(chunk_ids(&hosted.chunks)?),
        Wire::Evict(evicted) => Change::Evict(chunk_ids(&evicted.chunks)?),
        Wire::Lose(lost) => Change::Lose(chunk_ids(&lost.chunks)?),
        Wire::Declare(held) => Change::Declare(chunk_ids(&held.chunks)?),
        Wire::Verified(verified) => Change::Verified { has_set_aside: verified.has_set_aside },
        Wire::Scrubbed(Scrubbed { number, chunks, bytes, damaged }) => {
            Change::Scrubbed(Scrub { number, chunks, bytes, damaged })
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
        | Change::Hold(_)
        | Change::Host(_)
        | Change::Evict(_)
        | Change::Lose(_)
        | Change::Declare(_)
        | Change::Reconciled
        | Change::Verified { .. }
        | Change::Scrubbed(_) => None,
    }
}
