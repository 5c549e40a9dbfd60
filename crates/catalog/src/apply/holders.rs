//! Changes to who holds a chunk. No move or drop takes a chunk below its minimum: that is checked here.

use std::collections::BTreeSet;

use isobar_types::{Arrival, Chunk, ChunkId, FilePath, GroupName, Node, NodeId, Session, Terms};

use super::{Applier, Step, Stop};
use crate::{Done, Error, Refusal, tables::CHUNKS};

impl Applier<'_, '_> {
    /// Refuses a write whose chunks were placed under other rules than today's, or on a node that has
    /// since joined again. That node has compared its disk with a catalog that did not list them yet.
    pub(super) fn check_holders(
        &self,
        path: &FilePath,
        chunks: &[Chunk],
        receipts: &[Session],
    ) -> Result<(), Stop> {
        if receipts.is_empty() {
            return Ok(());
        }
        let Some(bucket) = self.view.bucket(&path.bucket())? else { return Ok(()) };
        let nodes = self.view.nodes()?;
        let terms = bucket.rules.terms(&nodes);
        let stands = |&receipt: &Session| {
            let holder = nodes.iter().find(|node| node.session == receipt);
            holder.is_some_and(|node| !node.removed && !terms.forbidden.contains(&node.site))
        };
        let has_enough = |chunk: &Chunk| chunk.holders.len() >= terms.minimum;
        if receipts.iter().all(stands) && chunks.iter().all(has_enough) {
            Ok(())
        } else {
            Err(Refusal::HoldersOutdated.into())
        }
    }

    pub(super) fn hold(&mut self, holder: NodeId, arrivals: &[Arrival]) -> Step {
        let nodes = self.view.nodes()?;
        let mut moved_bytes = 0;
        for arrival in arrivals {
            let Some((mut chunk, group)) = self.chunk_and_group(arrival.chunk)? else { continue };
            moved_bytes += u64::from(chunk.length);
            self.add_holder(&mut chunk, holder);
            self.unmark_guest(&mut chunk, holder);
            if let Some(relieved) = arrival.replaces.filter(|&relieved| relieved != holder) {
                self.release_if_spare(
                    &mut chunk,
                    relieved,
                    &self.view.terms(&group, &nodes)?,
                    &nodes,
                );
            }
            self.save_chunk(&chunk)?;
            self.effects.unsettled.insert(group);
        }
        self.update_totals(|totals| totals.moved_bytes += moved_bytes)?;
        Ok(Done::Changed)
    }

    pub(super) fn host(&mut self, guest: NodeId, ids: &[ChunkId]) -> Step {
        let nodes = self.view.nodes()?;
        let Some(node) = nodes.iter().find(|node| node.id() == guest) else {
            return Err(Refusal::Malformed.into());
        };
        for &id in ids {
            let Some((mut chunk, group)) = self.chunk_and_group(id)? else { continue };
            let terms = self.view.terms(&group, &nodes)?;
            if terms.admits(&node.site, node.draining)
                && chunk.holders.len() < terms.maximum
                && !chunk.holders.contains(&guest)
            {
                self.add_holder(&mut chunk, guest);
                chunk.guests.push(guest);
                self.usage_of(guest).guest += i64::from(chunk.length);
                self.save_chunk(&chunk)?;
            }
        }
        Ok(Done::Changed)
    }

    pub(super) fn evict(&mut self, guest: NodeId, ids: &[ChunkId]) -> Step {
        let nodes = self.view.nodes()?;
        for &id in ids {
            let Some((mut chunk, name)) = self.chunk_and_group(id)? else { continue };
            if !self.unmark_guest(&mut chunk, guest) {
                continue;
            }
            let completes_a_copy = self.existing_group(&name)?.target.copies.iter().any(|copy| {
                chunk.holders.iter().filter(|holder| copy.shares.contains_key(holder)).eq([&guest])
            });
            if !completes_a_copy
                && !self.release_if_spare(
                    &mut chunk,
                    guest,
                    &self.view.terms(&name, &nodes)?,
                    &nodes,
                )
            {
                self.effects.unsettled.insert(name);
            }
            self.save_chunk(&chunk)?;
        }
        Ok(Done::Changed)
    }

    pub(super) fn release(&mut self, holdings: &[(NodeId, ChunkId)]) -> Step {
        let nodes = self.view.nodes()?;
        for &(holder, id) in holdings {
            let Some((mut chunk, group)) = self.chunk_and_group(id)? else { continue };
            if self.release_if_spare(&mut chunk, holder, &self.view.terms(&group, &nodes)?, &nodes)
            {
                self.save_chunk(&chunk)?;
                self.effects.unsettled.insert(group);
            }
        }
        Ok(Done::Changed)
    }

    pub(super) fn lose(&mut self, holder: NodeId, ids: &[ChunkId]) -> Step {
        for &id in ids {
            let Some((mut chunk, group)) = self.chunk_and_group(id)? else { continue };
            match &chunk.holders[..] {
                // The last holder stays listed, so that what is left of the chunk is never reclaimed.
                [last] if *last == holder => chunk.damaged = true,
                holders if holders.contains(&holder) => self.remove_holder(&mut chunk, holder),
                _ => continue,
            }
            self.save_chunk(&chunk)?;
            self.effects.unsettled.insert(group);
        }
        Ok(Done::Changed)
    }

    pub(super) fn declare(&mut self, holder: NodeId, ids: &[ChunkId]) -> Step {
        let is_reconciling =
            self.view.node(holder)?.is_some_and(|node| node.reconciling || node.unverified);
        for &id in ids {
            let Some((mut chunk, group)) = self.chunk_and_group(id)? else { continue };
            // Any other chunk may already have been called garbage, and be about to go.
            if is_reconciling || chunk.holders.contains(&holder) {
                self.add_holder(&mut chunk, holder);
                self.save_chunk(&chunk)?;
                self.effects.unsettled.insert(group);
            }
        }
        Ok(Done::Changed)
    }

    /// A good copy takes the place of one that was listed only for being the last.
    fn add_holder(&mut self, chunk: &mut Chunk, holder: NodeId) {
        if std::mem::take(&mut chunk.damaged) {
            for bad in chunk.holders.clone().into_iter().filter(|&other| other != holder) {
                self.remove_holder(chunk, bad);
            }
        }
        if !chunk.holders.contains(&holder) {
            chunk.holders.push(holder);
            self.usage_of(holder).held += i64::from(chunk.length);
        }
    }

    fn release_if_spare(
        &mut self,
        chunk: &mut Chunk,
        holder: NodeId,
        terms: &Terms,
        nodes: &[Node],
    ) -> bool {
        // Holders that are themselves on the way out neither count as copies nor have sites worth keeping.
        let counts = |node: &&Node| {
            node.up && terms.admits(&node.site, node.draining) && chunk.holders.contains(&node.id())
        };
        let staying: Vec<&Node> = nodes.iter().filter(counts).collect();
        let remaining: Vec<&Node> = staying
            .iter()
            .copied()
            .filter(|node| node.id() != holder && !node.unverified)
            .collect();
        let sites =
            |nodes: &[&Node]| nodes.iter().map(|node| &node.site).collect::<BTreeSet<_>>().len();
        let spare = chunk.holders.contains(&holder)
            && remaining.len() >= terms.minimum
            && sites(&remaining) >= sites(&staying).min(terms.minimum);
        if spare {
            self.remove_holder(chunk, holder);
        }
        spare
    }

    /// Returns whether it was one.
    fn unmark_guest(&mut self, chunk: &mut Chunk, holder: NodeId) -> bool {
        let was_guest = chunk.guests.extract_if(.., |guest| *guest == holder).count() > 0;
        if was_guest {
            self.usage_of(holder).guest -= i64::from(chunk.length);
        }
        was_guest
    }

    pub(super) fn remove_holder(&mut self, chunk: &mut Chunk, holder: NodeId) {
        chunk.holders.retain(|&other| other != holder);
        self.unmark_guest(chunk, holder);
        self.usage_of(holder).held -= i64::from(chunk.length);
        self.effects.released.push((holder, chunk.id));
    }

    /// `None` if the file has gone since the change was asked for.
    fn chunk_and_group(&self, id: ChunkId) -> Result<Option<(Chunk, GroupName)>, Error> {
        let chunk = CHUNKS.get(&self.writer, &id.to_bytes())?;
        Ok(chunk.zip(self.view.owner(id.write)?.map(|(_, group)| group)))
    }

    fn save_chunk(&self, chunk: &Chunk) -> Result<(), Error> {
        CHUNKS.insert(self.writer, &chunk.id.to_bytes(), chunk)
    }
}
