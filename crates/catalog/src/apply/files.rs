//! Files being written, replaced and deleted.

use isobar_types::{Bucket, Chunk, Condition, File, FilePath, Target};

use super::{
    context::{CommandError, CommandResult, Context},
    groups,
};
use crate::{
    Done, Error, Refusal,
    tables::{FILES, VERSIONS},
};

pub(super) fn put(
    context: &mut Context,
    file: &File,
    chunks: Vec<Chunk>,
    first_target: Target,
    condition: &Condition,
) -> CommandResult {
    let bucket = context.existing_bucket(&file.path.bucket())?;
    let replaced = check_condition(context, &file.path, condition)?;
    if file.metadata.parts > 0 {
        return Err(Refusal::Malformed.into());
    }
    let chunk_count = chunks.len();
    let mut group = groups::add_write(
        context,
        &bucket,
        file.group(),
        first_target,
        (file.version, file.size),
        chunks,
    )?;
    group.files += 1;
    groups::save_group(context, &group)?;
    VERSIONS.insert(context.writer, &file.version.to_bytes(), &file.path)?;
    make_current(context, bucket, file, chunk_count, replaced)
}

pub(super) fn delete(
    context: &mut Context,
    path: FilePath,
    condition: &Condition,
) -> CommandResult {
    let mut bucket = context.existing_bucket(&path.bucket())?;
    let file = check_condition(context, &path, condition)?.ok_or(Refusal::NoFile(path))?;
    FILES.remove(context.writer, file.path.as_str().as_bytes())?;
    remove_version(context, &file, &mut bucket)?;
    context.save_bucket(&bucket)?;
    Ok(Done::Changed)
}

/// Returns what is under a path, provided that it is as a change requires.
pub(super) fn check_condition(
    context: &Context,
    path: &FilePath,
    condition: &Condition,
) -> Result<Option<File>, CommandError> {
    let file = context.view.file(path)?;
    let is_met = match (condition, &file) {
        (Condition::Anything, _) | (Condition::AnyFile, Some(_)) => true,
        (Condition::Nothing, file) => file.is_none(),
        (Condition::FileTagged(tag), Some(file)) => file.etag() == *tag,
        (_, None) => return Err(Refusal::NoFile(path.clone()).into()),
    };
    if is_met { Ok(file) } else { Err(Refusal::ConditionUnmet(path.clone()).into()) }
}

/// Makes a file the present version of its path.
///
/// It must already be in its group, so that the group keeps its target when the old version leaves.
pub(super) fn make_current(
    context: &mut Context,
    mut bucket: Bucket,
    file: &File,
    chunk_count: usize,
    replaced: Option<File>,
) -> CommandResult {
    (bucket.files, bucket.bytes) = (bucket.files + 1, bucket.bytes + file.size);
    bucket.most_chunks = bucket.most_chunks.max(chunk_count as u32);
    FILES.insert(context.writer, file.path.as_str().as_bytes(), file)?;
    if let Some(replaced) = replaced {
        remove_version(context, &replaced, &mut bucket)?;
    }
    context.save_bucket(&bucket)?;
    Ok(Done::Changed)
}

/// Forgets a version that has been replaced or deleted.
fn remove_version(context: &mut Context, file: &File, bucket: &mut Bucket) -> Result<(), Error> {
    let mut group = context.existing_group(&file.group())?;
    if file.metadata.parts == 0 {
        groups::remove_write(context, &mut group, file.version)?;
        VERSIONS.remove(context.writer, &file.version.to_bytes())?;
    } else {
        for part in context.view.parts(file.version)? {
            groups::remove_part(context, &mut group, file.version, &part)?;
        }
    }
    group.files -= 1;
    (bucket.files, bucket.bytes) = (bucket.files - 1, bucket.bytes - file.size);
    groups::save_group(context, &group)
}
