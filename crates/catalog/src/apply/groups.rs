//! Groups: the writes that are in each, and its target.

use isobar_types::{Bucket, Chunk, ChunkId, GroupName, Note, Split, Target, WriteId};

use super::{Applier, Step, Stop};
use crate::{
    Done, Error, Group, Refusal,
    tables::{CHUNKS, GROUPS, MEMBERS, NOTES, member_key},
};

const KEPT_NOTES: usize = 5;

impl Applier<'_, '_> {
    /// Records the chunks of a write, and returns its group for the caller to count it in and save.
    pub(super) fn enrol(
        &mut self,
        bucket: &Bucket,
        name: GroupName,
        first_target: Target,
        (write, size): (WriteId, u64),
        mut chunks: Vec<Chunk>,
    ) -> Result<Group, Stop> {
        if !is_whole(write, size, &chunks) || !first_target.is_valid() {
            return Err(Refusal::Malformed.into());
        }
        let nodes = self.view.nodes()?;
        for chunk in &mut chunks {
            chunk.guests.clear();
            chunk.holders.sort();
            chunk.holders.dedup();
            chunk
                .holders
                .retain(|&holder| nodes.iter().any(|node| node.id() == holder && !node.removed));
        }
        // What a lifetime needs can rise by itself during an upload. The mover makes that good.
        let (minimum, terms) = (bucket.rules.stated_minimum(&nodes), bucket.rules.terms(&nodes));
        if chunks.iter().any(|chunk| chunk.holders.len() < minimum) {
            return Err(Refusal::TooFewCopies(minimum).into());
        }

        let (mut group, is_new) = match self.view.group(&name)? {
            Some(group) => (group, false),
            None => (Group::empty(name, self.next_revision()?, first_target), true),
        };
        let is_settled = |chunk: &Chunk| {
            group.target.is_met_by(&chunk.holders) && chunk.holders.len() >= terms.minimum
        };
        if is_new || !chunks.iter().all(is_settled) {
            self.effects.unsettled.insert(group.name.clone());
        }
        group.bytes += size;
        MEMBERS.insert(self.writer, &member_key(&group.name, write), &write)?;
        for chunk in &chunks {
            chunk
                .holders
                .iter()
                .for_each(|&holder| self.usage_of(holder).held += i64::from(chunk.length));
            CHUNKS.insert(self.writer, &chunk.id.to_bytes(), chunk)?;
        }
        Ok(group)
    }

    /// Undoes [`Self::enrol`].
    pub(super) fn expel(&mut self, group: &mut Group, write: WriteId) -> Result<(), Error> {
        for mut chunk in self.view.chunks(write)? {
            CHUNKS.remove(self.writer, &chunk.id.to_bytes())?;
            group.bytes -= u64::from(chunk.length);
            for holder in chunk.holders.clone() {
                // A guest's chunk never counted as its node's growth.
                if !chunk.guests.contains(&holder) {
                    *self.effects.deleted.entry((holder, group.name.bucket())).or_default() +=
                        u64::from(chunk.length);
                }
                self.remove_holder(&mut chunk, holder);
            }
        }
        MEMBERS.remove(self.writer, &member_key(&group.name, write))
    }

    pub(super) fn existing_group(&self, name: &GroupName) -> Result<Group, Error> {
        self.view.group(name)?.ok_or(Error::Damaged("a write has no group"))
    }

    pub(super) fn retarget(
        &mut self,
        name: &GroupName,
        revision: u64,
        target: Target,
        note: Note,
    ) -> Step {
        let group = self.group_at(name, revision)?;
        if !target.is_valid() {
            return Err(Refusal::Malformed.into());
        }
        let is_reshaped = |new: &&Split| {
            let overlaps =
                |old: &&Split| old.shares.keys().any(|node| new.shares.contains_key(node));
            group
                .target
                .copies
                .iter()
                .filter(overlaps)
                .any(|old| old.shares != new.shares || group.reshaped.contains(&old.home))
        };
        let reshaped = target.copies.iter().filter(is_reshaped).map(|copy| copy.home).collect();
        self.save_group(&Group { revision: self.next_revision()?, target, reshaped, ..group })?;
        let mut notes = self.view.notes(name)?;
        notes.push(note);
        NOTES.insert(
            self.writer,
            name.as_str().as_bytes(),
            &notes.split_off(notes.len().saturating_sub(KEPT_NOTES)),
        )?;
        self.effects.unsettled.insert(name.clone());
        Ok(Done::Changed)
    }

    pub(super) fn mark_balanced(&mut self, name: &GroupName, revision: u64) -> Step {
        self.save_group(&Group { reshaped: Vec::new(), ..self.group_at(name, revision)? })?;
        Ok(Done::Changed)
    }

    fn group_at(&self, name: &GroupName, revision: u64) -> Result<Group, Stop> {
        Ok(self
            .view
            .group(name)?
            .filter(|group| group.revision == revision)
            .ok_or(Refusal::StaleTarget)?)
    }

    pub(super) fn save_group(&mut self, group: &Group) -> Result<(), Error> {
        let before = self.view.group(&group.name)?;
        for (sign, group) in before.iter().map(|before| (-1, before)).chain([(1, group)]) {
            for (&node, share) in group.target.copies.iter().flat_map(|copy| &copy.shares) {
                self.usage_of(node).assigned += sign * (share * group.bytes as f64) as i64;
            }
        }
        let key = group.name.as_str().as_bytes();
        if group.files + group.parts > 0 {
            return GROUPS.insert(self.writer, key, group);
        }
        NOTES.remove(self.writer, key)?;
        GROUPS.remove(self.writer, key)
    }
}

/// Whether the chunks cover the write from end to end, each byte once.
fn is_whole(write: WriteId, size: u64, chunks: &[Chunk]) -> bool {
    let end = chunks.iter().try_fold(0, |offset, chunk| {
        (chunk.length > 0 && chunk.id == ChunkId { write, offset }).then(|| chunk.span().end)
    });
    end == Some(size)
}
