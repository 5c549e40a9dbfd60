//! Making a catalog from a backup, which the cluster has since moved on from.
//!
//! Chunks have moved in the meantime, so the backup's holders are forgotten and each node declares
//! what it has. Until it has done so, it deletes nothing.

use std::io::Read;

use isobar_types::Chunk;

use crate::{
    Catalog, Error, View,
    snapshot::read_tables,
    tables::{self, ONLY, node_key},
    transaction::Writer,
};

/// Session and node numbers leap by this much, past any that were given out after the backup.
/// Otherwise a new chunk could have the id of one that is still on some disk.
const LEAP: u32 = 1 << 16;

impl Catalog {
    /// Replaces every record, durably, and takes `position` as the caller's.
    pub fn restore(&self, backup: &mut impl Read, position: Vec<u8>) -> Result<(), Error> {
        let transaction = self.database.begin_write()?;
        read_tables(&transaction, backup)?;
        let writer = Writer::new(&transaction);
        let view = View(&writer);

        let mut after = None;
        while let chunks @ [.., last] = &view.all_chunks(after, 4096)?[..] {
            for chunk in chunks {
                let unheld = Chunk {
                    holders: Vec::new(),
                    guests: Vec::new(),
                    damaged: false,
                    ..chunk.clone()
                };
                tables::CHUNKS.insert(&writer, &chunk.id.to_bytes(), &unheld)?;
            }
            after = Some(last.id);
        }
        let mut usage = view.usage()?;
        usage.values_mut().for_each(|usage| (usage.held_bytes, usage.guest_bytes) = (0, 0));
        tables::USAGE.insert(&writer, ONLY, &usage)?;

        for mut node in view.nodes()? {
            (node.session.number, node.reconciling) = (node.session.number + LEAP, true);
            tables::NODES.insert(&writer, &node_key(node.id()), &node)?;
        }
        let mut totals = view.totals()?;
        totals.last_node += LEAP;
        totals.revision += u64::from(LEAP) << 16;
        tables::TOTALS.insert(&writer, ONLY, &totals)?;
        tables::SETTLED.clear(&writer)?;
        tables::OUTCOMES.clear(&writer)?;
        tables::COORDINATORS.clear(&writer)?;
        tables::POSITION.insert(&writer, ONLY, &position)?;
        drop(writer);
        Ok(transaction.commit()?)
    }
}
