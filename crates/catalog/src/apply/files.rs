//! Files being written and deleted, and the targets of the groups that they form.

use isobar_types::{Bucket, Chunk, ChunkId, File, FilePath, GroupName, Note, Split, Target};

use super::{Applier, Step, Stop};
use crate::{
    Done, Error, Group, Refusal,
    tables::{CHUNKS, FILES, GROUPS, MEMBERS, NOTES, VERSIONS, member_key},
};

const KEPT_NOTES: usize = 5;

impl Applier<'_> {
    pub(super) fn put(
        &mut self,
        file: &File,
        mut chunks: Vec<Chunk>,
        first_target: Target,
    ) -> Step {
        let mut bucket = self.existing_bucket(&file.path.bucket())?;
        if !is_whole(file, &chunks) || !first_target.is_valid() {
            return Err(Refusal::Malformed.into());
        }
        let nodes = self.view.nodes()?;
        for chunk in &mut chunks {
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

        // The new version joins before the old one leaves, so that the group keeps its target.
        let replaced = self.view.file(&file.path)?;
        let name = file.group();
        let mut group = match self.view.group(&name)? {
            Some(group) => group,
            None => Group::empty(name.clone(), self.next_revision()?, first_target),
        };
        let is_settled = |chunk: &Chunk| {
            group.target.is_met_by(&chunk.holders) && chunk.holders.len() >= terms.minimum
        };
        if group.files == 0 || !chunks.iter().all(is_settled) {
            self.effects.unsettled.insert(name.clone());
        }
        (group.files, group.bytes) = (group.files + 1, group.bytes + file.size);
        (bucket.files, bucket.bytes) = (bucket.files + 1, bucket.bytes + file.size);
        bucket.most_chunks = bucket.most_chunks.max(chunks.len() as u32);
        self.save_group(&group)?;
        FILES.insert(self.transaction, file.path.as_str().as_bytes(), file)?;
        VERSIONS.insert(self.transaction, &file.version.to_bytes(), &file.path)?;
        MEMBERS.insert(self.transaction, &member_key(&name, file.version), &file.version)?;
        for chunk in &chunks {
            chunk.holders.iter().for_each(|&holder| self.count_held(holder, chunk.length.into()));
            CHUNKS.insert(self.transaction, &chunk.id.to_bytes(), chunk)?;
        }
        if let Some(replaced) = replaced {
            self.retire(&replaced, &mut bucket)?;
        }
        self.save_bucket(&bucket)?;
        Ok(Done::Changed)
    }

    pub(super) fn delete(&mut self, path: FilePath) -> Step {
        let mut bucket = self.existing_bucket(&path.bucket())?;
        let file = self.view.file(&path)?.ok_or(Refusal::NoFile(path))?;
        FILES.remove(self.transaction, file.path.as_str().as_bytes())?;
        self.retire(&file, &mut bucket)?;
        self.save_bucket(&bucket)?;
        Ok(Done::Changed)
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
            self.transaction,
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

    /// Forgets a version that has been replaced or deleted.
    fn retire(&mut self, file: &File, bucket: &mut Bucket) -> Result<(), Error> {
        for chunk in self.view.chunks(file.version)? {
            CHUNKS.remove(self.transaction, &chunk.id.to_bytes())?;
            for &holder in &chunk.holders {
                self.count_held(holder, -i64::from(chunk.length));
                self.effects.released.push((holder, chunk.id));
                *self.effects.deleted.entry((holder, bucket.name.clone())).or_default() +=
                    u64::from(chunk.length);
            }
        }
        let mut group =
            self.view.group(&file.group())?.ok_or(Error::Damaged("a file has no group"))?;
        VERSIONS.remove(self.transaction, &file.version.to_bytes())?;
        MEMBERS.remove(self.transaction, &member_key(&group.name, file.version))?;
        (group.files, group.bytes) = (group.files - 1, group.bytes - file.size);
        (bucket.files, bucket.bytes) = (bucket.files - 1, bucket.bytes - file.size);
        self.save_group(&group)
    }

    fn save_group(&mut self, group: &Group) -> Result<(), Error> {
        let before = self.view.group(&group.name)?;
        for (sign, group) in before.iter().map(|before| (-1, before)).chain([(1, group)]) {
            for (&node, share) in group.target.copies.iter().flat_map(|copy| &copy.shares) {
                self.usage.entry(node).or_default().1 += sign * (share * group.bytes as f64) as i64;
            }
        }
        let key = group.name.as_str().as_bytes();
        if group.files > 0 {
            return GROUPS.insert(self.transaction, key, group);
        }
        NOTES.remove(self.transaction, key)?;
        GROUPS.remove(self.transaction, key)
    }
}

/// Whether the chunks cover the file from end to end, each byte once.
fn is_whole(file: &File, chunks: &[Chunk]) -> bool {
    let end = chunks.iter().try_fold(0, |offset, chunk| {
        (chunk.length > 0 && chunk.id == ChunkId { write: file.version, offset })
            .then(|| chunk.span().end)
    });
    end == Some(file.size)
}
