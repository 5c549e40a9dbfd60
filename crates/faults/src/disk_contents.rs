//! What the nodes' disks really hold, compared with the files that should be there.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::Result;
use isobar_store::Store;
use isobar_types::{ChunkId, Digest, WriteId};

use crate::{
    cluster::Cluster,
    host::{Host, NODES, SCRATCH},
    system::run,
    version::Version,
    violation::Violation,
    workload::MINIMUM_COPIES,
};

/// Names a file that must be on the disks, with the bytes of it that the catalog lists on each node.
pub(crate) struct ExpectedFile {
    pub(crate) key: String,
    pub(crate) version: Version,
    pub(crate) listed: BTreeMap<String, u64>,
}

/// Lists the chunks on every node, as read from copies of the data folders.
pub(crate) struct DiskContents {
    stores: BTreeMap<Host, Store>,
    holders: BTreeMap<ChunkId, Vec<Host>>,
    writes: BTreeMap<Version, WriteId>,
}

impl DiskContents {
    /// Works on copies, because restarting a node would make it sweep away the orphans in question.
    pub(crate) async fn read(cluster: &Cluster) -> Result<Self> {
        let mut stores = BTreeMap::new();
        for node in NODES {
            let copy = format!("{SCRATCH}/{node}.copy");
            run(&format!("rm -rf {copy}")).await?;
            let command = format!("cp -r {} {copy}", node.data_folder());
            cluster.while_paused(&[node], run(&command)).await?;
            stores.insert(node, Store::open(Path::new(&copy), None)?.0);
        }
        Self::new(stores)
    }

    fn new(stores: BTreeMap<Host, Store>) -> Result<Self> {
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (&node, store) in &stores {
            for shard in 0..=u8::MAX {
                for chunk in store.list(shard)? {
                    holders.entry(chunk).or_default().push(node);
                }
            }
        }
        let mut contents = Self { stores, holders, writes: BTreeMap::new() };
        contents.writes = contents.writes();
        Ok(contents)
    }

    /// Returns the number of chunks, counting every copy.
    pub(crate) fn check(&self, files: &[ExpectedFile]) -> Result<usize, Violation> {
        self.check_files(files)?;
        let wanted: BTreeSet<_> = files.iter().map(|file| self.writes[&file.version]).collect();
        match self.holders.iter().find(|(chunk, _)| !wanted.contains(&chunk.write)) {
            Some((&chunk, nodes)) => Err(Violation::Orphan { node: nodes[0], chunk }),
            None => Ok(self.holders.values().map(Vec::len).sum()),
        }
    }

    /// Does the same as [`Self::check`], but the disks may hold other files too.
    pub(crate) fn check_files(&self, files: &[ExpectedFile]) -> Result<(), Violation> {
        for ExpectedFile { key, version, listed } in files {
            let stored = self.check_copies(key, *version)?;
            for node in NODES {
                let stored = stored.get(&node).copied().unwrap_or(0);
                let listed = listed.get(node.name).copied().unwrap_or(0);
                if stored != listed {
                    return Err(Violation::Miscounted { key: key.clone(), node, stored, listed });
                }
            }
        }
        Ok(())
    }

    /// Tells by the label in its first chunk which version each write stored.
    fn writes(&self) -> BTreeMap<Version, WriteId> {
        let firsts = self.holders.iter().filter(|(chunk, _)| chunk.offset == 0);
        firsts
            .filter_map(|(&chunk, nodes)| {
                let label = |node| {
                    let store = &self.stores[node];
                    store.read(chunk, store.digest(chunk).ok()?, 0..Version::LABEL_BYTES).ok()
                };
                Some((Version::from_label(&nodes.iter().find_map(label)?)?, chunk.write))
            })
            .collect()
    }

    /// Checks that every chunk is intact at enough sites. Returns the bytes on each node.
    pub(crate) fn check_copies(
        &self,
        key: &str,
        version: Version,
    ) -> Result<BTreeMap<Host, u64>, Violation> {
        let too_few = |offset, sites| Violation::TooFewCopies { key: key.into(), offset, sites };
        let write = *self.writes.get(&version).ok_or_else(|| too_few(0, 0))?;
        let contents = version.contents();
        let chunks =
            self.holders.range(ChunkId { write, offset: 0 }..ChunkId { write, offset: u64::MAX });
        // Each chunk must reach the next, so one that is missing everywhere shows as a short one before it.
        let ends = chunks.clone().skip(1).map(|(next, _)| next.offset as usize);
        let mut stored = BTreeMap::<Host, u64>::new();
        for ((&chunk, nodes), end) in chunks.zip(ends.chain([contents.len()])) {
            let piece = &contents[chunk.offset as usize..end];
            let mut sites = BTreeSet::new();
            for node in nodes {
                *stored.entry(*node).or_default() += piece.len() as u64;
                let read = self.stores[node].read(chunk, Digest::of(piece), 0..piece.len() as u32);
                sites.extend(read.is_ok_and(|bytes| bytes == piece).then_some(node.site));
            }
            if sites.len() < MINIMUM_COPIES as usize {
                return Err(too_few(chunk.offset, sites.len()));
            }
        }
        Ok(stored)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION: Version = Version { number: 1, size: 100 };

    /// The catalog lists the file on `east-1` and `west-1`. Each copy is a write and a node's index.
    fn check(copies: &[(u8, usize)]) -> Result<usize, Violation> {
        let folder = tempfile::tempdir().unwrap();
        let open =
            |node: Host| (node, Store::open(&folder.path().join(node.name), None).unwrap().0);
        let stores: BTreeMap<_, _> = copies.iter().map(|&(_, node)| open(NODES[node])).collect();
        for &(write, node) in copies {
            let chunk = ChunkId::parse(&format!("1-1-{write}-0")).unwrap();
            let contents = Version { number: write.into(), ..VERSION }.contents();
            stores[&NODES[node]].put(chunk, &contents).unwrap();
        }
        let listed = [("east-1".into(), 100), ("west-1".into(), 100)].into();
        DiskContents::new(stores).unwrap().check(&[ExpectedFile {
            key: "key".into(),
            version: VERSION,
            listed,
        }])
    }

    #[test]
    fn disks_must_hold_what_is_listed_at_two_sites_and_nothing_else() {
        assert_eq!(check(&[(1, 0), (1, 2)]), Ok(2));
        assert!(matches!(check(&[]), Err(Violation::TooFewCopies { sites: 0, .. })));
        assert!(matches!(check(&[(1, 0), (1, 1)]), Err(Violation::TooFewCopies { sites: 1, .. })));
        assert!(matches!(check(&[(1, 0), (1, 2), (1, 4)]), Err(Violation::Miscounted { .. })));
        assert!(matches!(check(&[(1, 0), (1, 2), (2, 4)]), Err(Violation::Orphan { .. })));
    }
}
