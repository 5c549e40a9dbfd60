//! Uploads in parts. A part is in its file's group from the start, so it is repaired and moved like any write.

use std::collections::BTreeMap;

use isobar_types::{
    BucketName, Chunk, Condition, File, FilePath, Part, Target, Upload, UploadId, WriteId,
};

use super::{
    context::{CommandError, CommandResult, Context},
    files, groups,
};
use crate::{
    Done, Error, Refusal,
    tables::{PART_PATHS, PARTS, UPLOADS, part_key, upload_key},
};

/// One command expires at most this many uploads, since it holds up all others.
const EXPIRED_AT_ONCE: usize = 64;

pub(super) fn begin_upload(context: &mut Context, upload: Upload) -> CommandResult {
    context.existing_bucket(&upload.path.bucket())?;
    touch(context, upload)
}

pub(super) fn put_part(
    context: &mut Context,
    path: &FilePath,
    id: UploadId,
    part: &Part,
    chunks: Vec<Chunk>,
    first_target: Target,
) -> CommandResult {
    let bucket = context.existing_bucket(&path.bucket())?;
    let upload = existing_upload(context, path, id)?;
    let mut group = groups::add_write(
        context,
        &bucket,
        path.own_group(),
        first_target,
        (part.write, part.size),
        chunks,
    )?;
    let key = part_key(id.write, part.number);
    match PARTS.get(&context.writer, &key)? {
        Some(replaced) => groups::remove_part(context, &mut group, id.write, &replaced)?,
        None => group.parts += 1,
    }
    groups::save_group(context, &group)?;
    PARTS.insert(context.writer, &key, part)?;
    PART_PATHS.insert(context.writer, &part.write.to_bytes(), path)?;
    touch(context, upload)
}

pub(super) fn complete_upload(
    context: &mut Context,
    file: &File,
    id: UploadId,
    chosen: Vec<(u32, WriteId)>,
    condition: &Condition,
) -> CommandResult {
    let bucket = context.existing_bucket(&file.path.bucket())?;
    existing_upload(context, &file.path, id)?;
    let replaced = files::check_condition(context, &file.path, condition)?;
    let mut missing = BTreeMap::from_iter(chosen);
    let (kept, dropped): (Vec<_>, Vec<_>) =
        context.view.parts(id.write)?.into_iter().partition(|part| {
            missing.get(&part.number) == Some(&part.write) && missing.remove(&part.number).is_some()
        });
    if let Some((number, _)) = missing.pop_first() {
        return Err(Refusal::PartChanged(number).into());
    }
    let size: u64 = kept.iter().map(|part| part.size).sum();
    if kept.is_empty()
        || (file.version, file.size, file.metadata.parts as usize) != (id.write, size, kept.len())
    {
        return Err(Refusal::Malformed.into());
    }

    let mut group = context.existing_group(&file.group())?;
    for part in &dropped {
        groups::remove_part(context, &mut group, id.write, part)?;
    }
    group.parts -= (kept.len() + dropped.len()) as u64;
    group.files += 1;
    groups::save_group(context, &group)?;
    UPLOADS.remove(context.writer, &upload_key(&file.path, id))?;
    let (_, chunks) = context.view.contents(file)?;
    files::make_current(context, bucket, file, chunks.len(), replaced)
}

pub(super) fn abort_upload(context: &mut Context, path: &FilePath, id: UploadId) -> CommandResult {
    context.existing_bucket(&path.bucket())?;
    discard(context, &existing_upload(context, path, id)?)?;
    Ok(Done::Changed)
}

pub(super) fn expire_uploads(context: &mut Context, idle_seconds: f64) -> CommandResult {
    for upload in context.view.idle_uploads(idle_seconds, EXPIRED_AT_ONCE)? {
        discard(context, &upload)?;
    }
    Ok(Done::Changed)
}

pub(super) fn abort_uploads_in(context: &mut Context, bucket: &BucketName) -> Result<(), Error> {
    let prefix = format!("{bucket}/");
    while let Some((upload, _)) = UPLOADS.page(&context.writer, prefix.as_bytes(), None, 1)?.pop() {
        discard(context, &upload)?;
    }
    Ok(())
}

fn discard(context: &mut Context, Upload { path, id, .. }: &Upload) -> Result<(), Error> {
    let parts = context.view.parts(id.write)?;
    if !parts.is_empty() {
        let mut group = context.existing_group(&path.own_group())?;
        for part in &parts {
            groups::remove_part(context, &mut group, id.write, part)?;
        }
        group.parts -= parts.len() as u64;
        groups::save_group(context, &group)?;
    }
    UPLOADS.remove(context.writer, &upload_key(path, *id))
}

fn existing_upload(
    context: &Context,
    path: &FilePath,
    id: UploadId,
) -> Result<Upload, CommandError> {
    Ok(context.view.upload(path, id)?.ok_or(Refusal::NoUpload)?)
}

/// Stores an upload as active now, by the catalog's clock.
fn touch(context: &Context, upload: Upload) -> CommandResult {
    let now = context.view.cluster_state()?.elapsed_seconds;
    context.store(&UPLOADS, &upload_key(&upload.path, upload.id), &(upload, now))
}
