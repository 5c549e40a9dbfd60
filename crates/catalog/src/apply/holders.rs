//! Changes to who holds a chunk. No move or drop takes a chunk below its minimum: that is checked here.

use std::collections::BTreeSet;

use isobar_types::{
    Chunk, ChunkId, Constraints, FilePath, GroupName, Node, NodeId, PulledChunk, Session,
};

use super::context::{CommandError, CommandResult, Context};
use crate::{Done, Error, Refusal, tables::CHUNKS};

/// Refuses a write whose holders are too few or forbidden under the present rules, or have since
/// joined again. Such a node has compared its disk with a catalog that did not list them yet.
pub(super) fn check_holders(
    context: &Context,
    path: &FilePath,
    chunks: &[Chunk],
    receipts: &[Session],
) -> Result<(), CommandError> {
    if receipts.is_empty() {
        return Ok(());
    }
    let Some(bucket) = context.view.bucket(&path.bucket())? else { return Ok(()) };
    let nodes = context.view.nodes()?;
    let constraints = bucket.rules.constraints(&nodes);
    let is_valid = |&receipt: &Session| {
        let holder = nodes.iter().find(|node| node.session == receipt);
        holder.is_some_and(|node| !node.removed && !constraints.forbidden.contains(&node.site))
    };
    let has_enough = |chunk: &Chunk| chunk.holders.len() >= constraints.minimum;
    if receipts.iter().all(is_valid) && chunks.iter().all(has_enough) {
        Ok(())
    } else {
        Err(Refusal::HoldersOutdated.into())
    }
}

/// Lists a node on the chunks that it has pulled, and releases the holders that it replaces.
pub(super) fn add_pulled(
    context: &mut Context,
    holder: NodeId,
    pulled_chunks: &[PulledChunk],
) -> CommandResult {
    let nodes = context.view.nodes()?;
    let mut moved_bytes = 0;
    for pulled in pulled_chunks {
        let Some((mut chunk, group)) = chunk_and_group(context, pulled.chunk)? else { continue };
        moved_bytes += u64::from(chunk.length);
        add_holder(context, &mut chunk, holder);
        unmark_guest(context, &mut chunk, holder);
        if let Some(replaced) = pulled.replaces.filter(|&replaced| replaced != holder) {
            release_if_spare(
                context,
                &mut chunk,
                replaced,
                &context.view.constraints(&group, &nodes)?,
                &nodes,
            );
        }
        save_chunk(context, &chunk)?;
        context.effects.changed_groups.insert(group);
    }
    context.update_cluster_state(|state| state.moved_bytes += moved_bytes)?;
    Ok(Done::Changed)
}

/// Lists a node as a guest on those of the chunks whose rules allow it.
pub(super) fn add_guests(context: &mut Context, guest: NodeId, ids: &[ChunkId]) -> CommandResult {
    let nodes = context.view.nodes()?;
    let Some(node) = nodes.iter().find(|node| node.id() == guest) else {
        return Err(Refusal::Malformed.into());
    };
    for &id in ids {
        let Some((mut chunk, group)) = chunk_and_group(context, id)? else { continue };
        let constraints = context.view.constraints(&group, &nodes)?;
        if constraints.allows(&node.site, node.draining)
            && chunk.holders.len() < constraints.maximum
            && !chunk.holders.contains(&guest)
        {
            add_holder(context, &mut chunk, guest);
            chunk.guests.push(guest);
            context.usage_of(guest).guest += i64::from(chunk.length);
            save_chunk(context, &chunk)?;
        }
    }
    Ok(Done::Changed)
}

pub(super) fn evict_guests(context: &mut Context, guest: NodeId, ids: &[ChunkId]) -> CommandResult {
    let nodes = context.view.nodes()?;
    for &id in ids {
        let Some((mut chunk, name)) = chunk_and_group(context, id)? else { continue };
        if !unmark_guest(context, &mut chunk, guest) {
            continue;
        }
        let completes_a_copy = context.existing_group(&name)?.target.copies.iter().any(|copy| {
            chunk.holders.iter().filter(|holder| copy.shares.contains_key(holder)).eq([&guest])
        });
        if !completes_a_copy
            && !release_if_spare(
                context,
                &mut chunk,
                guest,
                &context.view.constraints(&name, &nodes)?,
                &nodes,
            )
        {
            context.effects.changed_groups.insert(name);
        }
        save_chunk(context, &chunk)?;
    }
    Ok(Done::Changed)
}

pub(super) fn release(context: &mut Context, released: &[(NodeId, ChunkId)]) -> CommandResult {
    let nodes = context.view.nodes()?;
    for &(holder, id) in released {
        let Some((mut chunk, group)) = chunk_and_group(context, id)? else { continue };
        if release_if_spare(
            context,
            &mut chunk,
            holder,
            &context.view.constraints(&group, &nodes)?,
            &nodes,
        ) {
            save_chunk(context, &chunk)?;
            context.effects.changed_groups.insert(group);
        }
    }
    Ok(Done::Changed)
}

/// Takes a node off the chunks that it has found missing or corrupt.
pub(super) fn report_lost(context: &mut Context, holder: NodeId, ids: &[ChunkId]) -> CommandResult {
    for &id in ids {
        let Some((mut chunk, group)) = chunk_and_group(context, id)? else { continue };
        match &chunk.holders[..] {
            // The last holder stays listed, so that what is left of the chunk is never reclaimed.
            [last] if *last == holder => chunk.damaged = true,
            holders if holders.contains(&holder) => remove_holder(context, &mut chunk, holder),
            _ => continue,
        }
        save_chunk(context, &chunk)?;
        context.effects.changed_groups.insert(group);
    }
    Ok(Done::Changed)
}

/// Lists a node on the sound chunks that it has found on its disk.
pub(super) fn report_found(
    context: &mut Context,
    holder: NodeId,
    ids: &[ChunkId],
) -> CommandResult {
    let is_reconciling = context
        .view
        .node(holder)?
        .is_some_and(|node| node.awaits_rollback_report || node.is_unreconciled);
    for &id in ids {
        let Some((mut chunk, group)) = chunk_and_group(context, id)? else { continue };
        // Any other chunk may already have been called garbage, and be about to go.
        if is_reconciling || chunk.holders.contains(&holder) {
            add_holder(context, &mut chunk, holder);
            save_chunk(context, &chunk)?;
            context.effects.changed_groups.insert(group);
        }
    }
    Ok(Done::Changed)
}

/// Lists a holder. Its good copy takes the place of one that was listed only for being the last.
fn add_holder(context: &mut Context, chunk: &mut Chunk, holder: NodeId) {
    if std::mem::take(&mut chunk.damaged) {
        for bad in chunk.holders.clone().into_iter().filter(|&other| other != holder) {
            remove_holder(context, chunk, bad);
        }
    }
    if !chunk.holders.contains(&holder) {
        chunk.holders.push(holder);
        context.usage_of(holder).held += i64::from(chunk.length);
    }
}

/// Takes a holder off a chunk if enough live copies and sites remain, and returns whether it did.
fn release_if_spare(
    context: &mut Context,
    chunk: &mut Chunk,
    holder: NodeId,
    constraints: &Constraints,
    nodes: &[Node],
) -> bool {
    // Holders that are themselves on the way out neither count as copies nor have sites worth keeping.
    let counts = |node: &&Node| {
        node.up
            && constraints.allows(&node.site, node.draining)
            && chunk.holders.contains(&node.id())
    };
    let staying: Vec<&Node> = nodes.iter().filter(counts).collect();
    let remaining: Vec<&Node> = staying
        .iter()
        .copied()
        .filter(|node| node.id() != holder && !node.is_unreconciled)
        .collect();
    let sites =
        |nodes: &[&Node]| nodes.iter().map(|node| &node.site).collect::<BTreeSet<_>>().len();
    let spare = chunk.holders.contains(&holder)
        && remaining.len() >= constraints.minimum
        && sites(&remaining) >= sites(&staying).min(constraints.minimum);
    if spare {
        remove_holder(context, chunk, holder);
    }
    spare
}

/// Returns whether the holder was a guest.
fn unmark_guest(context: &mut Context, chunk: &mut Chunk, holder: NodeId) -> bool {
    let was_guest = chunk.guests.extract_if(.., |guest| *guest == holder).count() > 0;
    if was_guest {
        context.usage_of(holder).guest -= i64::from(chunk.length);
    }
    was_guest
}

pub(super) fn remove_holder(context: &mut Context, chunk: &mut Chunk, holder: NodeId) {
    chunk.holders.retain(|&other| other != holder);
    unmark_guest(context, chunk, holder);
    context.usage_of(holder).held -= i64::from(chunk.length);
    context.effects.released.push((holder, chunk.id));
}

/// Returns `None` if the file has gone since the change was asked for.
fn chunk_and_group(context: &Context, id: ChunkId) -> Result<Option<(Chunk, GroupName)>, Error> {
    let chunk = CHUNKS.get(&context.writer, &id.to_bytes())?;
    Ok(chunk.zip(context.view.owner(id.write)?.map(|(_, group)| group)))
}

fn save_chunk(context: &Context, chunk: &Chunk) -> Result<(), Error> {
    CHUNKS.insert(context.writer, &chunk.id.to_bytes(), chunk)
}
