//! Groups: the writes that are in each, and its target.

use isobar_types::{
    Bucket, Chunk, ChunkId, DecisionRecord, GroupName, Part, Split, Target, WriteId,
};

use super::{
    context::{CommandError, CommandResult, Context},
    holders,
};
use crate::{
    Done, Error, Group, Refusal,
    tables::{CHUNKS, GROUPS, MEMBERS, NOTES, PART_PATHS, PARTS, member_key, part_key},
};

const KEPT_NOTES: usize = 5;

/// Records the chunks of a write, and returns its group for the caller to count it in and save.
pub(super) fn add_write(
    context: &mut Context,
    bucket: &Bucket,
    name: GroupName,
    first_target: Target,
    (write, size): (WriteId, u64),
    mut chunks: Vec<Chunk>,
) -> Result<Group, CommandError> {
    if !is_whole(write, size, &chunks) || !first_target.is_valid() {
        return Err(Refusal::Malformed.into());
    }
    let nodes = context.view.nodes()?;
    for chunk in &mut chunks {
        chunk.guests.clear();
        chunk.holders.sort();
        chunk.holders.dedup();
        chunk
            .holders
            .retain(|&holder| nodes.iter().any(|node| node.id() == holder && !node.removed));
    }
    // Only the stated minimum is required. A lifetime's can rise during an upload, and repair adds those copies.
    let (minimum, constraints) =
        (bucket.rules.stated_minimum(&nodes), bucket.rules.constraints(&nodes));
    if chunks.iter().any(|chunk| chunk.holders.len() < minimum) {
        return Err(Refusal::TooFewCopies(minimum).into());
    }

    let (mut group, is_new) = match context.view.group(&name)? {
        Some(group) => (group, false),
        None => (Group::empty(name, context.next_revision()?, first_target), true),
    };
    let is_settled = |chunk: &Chunk| {
        group.target.is_met_by(&chunk.holders) && chunk.holders.len() >= constraints.minimum
    };
    if is_new || !chunks.iter().all(is_settled) {
        context.effects.changed_groups.insert(group.name.clone());
    }
    group.bytes += size;
    MEMBERS.insert(context.writer, &member_key(&group.name, write), &write)?;
    for chunk in &chunks {
        chunk
            .holders
            .iter()
            .for_each(|&holder| context.usage_of(holder).held += i64::from(chunk.length));
        CHUNKS.insert(context.writer, &chunk.id.to_bytes(), chunk)?;
    }
    Ok(group)
}

/// Undoes [`add_write`].
pub(super) fn remove_write(
    context: &mut Context,
    group: &mut Group,
    write: WriteId,
) -> Result<(), Error> {
    for mut chunk in context.view.chunks(write)? {
        CHUNKS.remove(context.writer, &chunk.id.to_bytes())?;
        group.bytes -= u64::from(chunk.length);
        for holder in chunk.holders.clone() {
            // A guest's chunk never counted as its node's growth.
            if !chunk.guests.contains(&holder) {
                *context.effects.deleted.entry((holder, group.name.bucket())).or_default() +=
                    u64::from(chunk.length);
            }
            holders::remove_holder(context, &mut chunk, holder);
        }
    }
    MEMBERS.remove(context.writer, &member_key(&group.name, write))
}

pub(super) fn retarget(
    context: &mut Context,
    name: &GroupName,
    revision: u64,
    target: Target,
    note: DecisionRecord,
) -> CommandResult {
    let group = group_at(context, name, revision)?;
    if !target.is_valid() {
        return Err(Refusal::Malformed.into());
    }
    let is_reshaped = |new: &&Split| {
        let overlaps = |old: &&Split| old.shares.keys().any(|node| new.shares.contains_key(node));
        group
            .target
            .copies
            .iter()
            .filter(overlaps)
            .any(|old| old.shares != new.shares || group.reshaped.contains(&old.home))
    };
    let reshaped = target.copies.iter().filter(is_reshaped).map(|copy| copy.home).collect();
    save_group(context, &Group { revision: context.next_revision()?, target, reshaped, ..group })?;
    let mut notes = context.view.notes(name)?;
    notes.push(note);
    NOTES.insert(
        context.writer,
        name.as_str().as_bytes(),
        &notes.split_off(notes.len().saturating_sub(KEPT_NOTES)),
    )?;
    context.effects.changed_groups.insert(name.clone());
    Ok(Done::Changed)
}

pub(super) fn mark_balanced(
    context: &mut Context,
    name: &GroupName,
    revision: u64,
) -> CommandResult {
    save_group(context, &Group { reshaped: Vec::new(), ..group_at(context, name, revision)? })?;
    Ok(Done::Changed)
}

fn group_at(context: &Context, name: &GroupName, revision: u64) -> Result<Group, CommandError> {
    Ok(context
        .view
        .group(name)?
        .filter(|group| group.revision == revision)
        .ok_or(Refusal::StaleTarget)?)
}

pub(super) fn save_group(context: &mut Context, group: &Group) -> Result<(), Error> {
    let before = context.view.group(&group.name)?;
    for (sign, group) in before.iter().map(|before| (-1, before)).chain([(1, group)]) {
        for (&node, share) in group.target.copies.iter().flat_map(|copy| &copy.shares) {
            context.usage_of(node).assigned += sign * (share * group.bytes as f64) as i64;
        }
    }
    let key = group.name.as_str().as_bytes();
    if group.files + group.parts > 0 {
        return GROUPS.insert(context.writer, key, group);
    }
    NOTES.remove(context.writer, key)?;
    GROUPS.remove(context.writer, key)
}

pub(super) fn remove_part(
    context: &mut Context,
    group: &mut Group,
    upload: WriteId,
    part: &Part,
) -> Result<(), Error> {
    remove_write(context, group, part.write)?;
    PART_PATHS.remove(context.writer, &part.write.to_bytes())?;
    PARTS.remove(context.writer, &part_key(upload, part.number))
}

/// Whether the chunks cover the write from end to end, each byte once.
fn is_whole(write: WriteId, size: u64, chunks: &[Chunk]) -> bool {
    let end = chunks.iter().try_fold(0, |offset, chunk| {
        (chunk.length > 0 && chunk.id == ChunkId { write, offset }).then(|| chunk.span().end)
    });
    end == Some(size)
}
