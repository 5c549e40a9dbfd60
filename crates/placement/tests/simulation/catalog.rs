//! The real catalog, with the invariants checked around every command.

use std::collections::{BTreeMap, BTreeSet};

use isobar_catalog::{Catalog, Change, Command, Group, Outcome};
use isobar_types::{BucketName, Chunk, Constraints, GroupName, Label, Node, NodeId};
use tempfile::NamedTempFile;

pub(crate) fn bucket() -> BucketName {
    "bucket".parse().unwrap()
}

/// Checks each command that the catalog applies. Its fields mirror the records, which are too slow
/// to read in every round.
pub(crate) struct CheckedCatalog {
    pub(crate) nodes: Vec<Node>,
    pub(crate) constraints: Constraints,
    pub(crate) groups: BTreeMap<GroupName, (Group, Vec<Chunk>)>,
    /// Counts the commands that changed any of those.
    pub(crate) position: u64,
    catalog: Catalog,
}

impl CheckedCatalog {
    pub(crate) fn new() -> Self {
        // The file is in memory where possible, since opening a catalog syncs it. It needs no name once open.
        let file = NamedTempFile::new_in("/dev/shm").or_else(|_| NamedTempFile::new()).unwrap();
        let catalog = Catalog::open(file.path()).unwrap();
        let constraints = Constraints::copies(1, 1);
        Self { nodes: Vec::new(), constraints, groups: BTreeMap::new(), position: 0, catalog }
    }

    pub(crate) fn apply(&mut self, command: Command) -> Outcome {
        let is_move =
            matches!(command, Command::Release(_) | Command::Write(_, Change::AddPulled(_)));
        if let Command::Retarget { target, .. } = &command {
            assert!(target.is_valid(), "an invalid target was proposed: {target:?}");
        }
        let done = self.catalog.apply(vec![command], Vec::new()).unwrap().remove(0).outcome?;
        let before = self.refresh();
        if is_move {
            let chunks = |(_, chunks): &'_ (Group, Vec<Chunk>)| chunks.clone();
            for (old, new) in
                before.values().flat_map(chunks).zip(self.groups.values().flat_map(chunks))
            {
                self.check_move(&old, &new);
            }
        }
        Ok(done)
    }

    /// Checks what must hold once nothing more is going to happen.
    pub(crate) fn check_rest(&self) {
        let Constraints { minimum, maximum, pinned, .. } = &self.constraints;
        let live_sites = self.live_sites(&self.nodes.iter().map(Node::id).collect::<Vec<_>>());
        for (Group { target, .. }, chunks) in self.groups.values() {
            assert!((minimum..=maximum).contains(&&target.copies.len()), "{target:?}");
            for chunk in chunks {
                let live: Vec<_> = self.live(&chunk.holders).map(Node::id).collect();
                assert!(target.is_met_by(&live), "{chunk:?} rests short of {target:?}");
                let sites = self.live_sites(&live);
                assert!(
                    sites.len() >= live_sites.len().min(*minimum),
                    "{chunk:?} has too few sites"
                );
                let is_pinned_there = |site| sites.contains(site) || !live_sites.contains(site);
                assert!(pinned.iter().all(is_pinned_there), "{chunk:?} is not at {pinned:?}");
            }
        }
    }

    /// Failures may leave a chunk short of live copies or sites. A move may never make that so, or worse.
    fn check_move(&self, old: &Chunk, new: &Chunk) {
        let copies =
            |chunk: &Chunk| self.live(&chunk.holders).count().min(self.constraints.minimum);
        let sites =
            |chunk: &Chunk| self.live_sites(&chunk.holders).len().min(self.constraints.minimum);
        assert!(copies(new) >= copies(old), "a move cost a required copy: {old:?} to {new:?}");
        assert!(sites(new) >= sites(old), "a move cost a required site: {old:?} to {new:?}");
    }

    fn live(&self, holders: &[NodeId]) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.up && holders.contains(&node.id()))
    }

    fn live_sites(&self, holders: &[NodeId]) -> BTreeSet<Label> {
        self.live(holders).map(|node| node.site.clone()).collect()
    }

    /// Returns the groups as they were.
    fn refresh(&mut self) -> BTreeMap<GroupName, (Group, Vec<Chunk>)> {
        let view = self.catalog.view().unwrap();
        let nodes = view.nodes().unwrap();
        let constraints =
            view.bucket(&bucket()).unwrap().map(|bucket| bucket.rules.constraints(&nodes));
        let constraints = constraints.unwrap_or_else(|| self.constraints.clone());
        let mut groups = BTreeMap::new();
        for group in view.groups(None, usize::MAX).unwrap() {
            let mut chunks = Vec::new();
            view.visit_chunks(&group.name, |chunk| chunks.push(chunk.clone())).unwrap();
            groups.insert(group.name.clone(), (group, chunks));
        }
        self.position += u64::from(
            (&nodes, &constraints, &groups) != (&self.nodes, &self.constraints, &self.groups),
        );
        (self.nodes, self.constraints) = (nodes, constraints);
        std::mem::replace(&mut self.groups, groups)
    }
}
