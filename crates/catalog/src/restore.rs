//! Making a catalog from a backup, which the cluster has since moved on from.

use std::io::Read;

use crate::{
    Catalog, Error, Recovery, apply,
    snapshot::read_tables,
    tables::{self, ONLY},
    transaction::Writer,
};

impl Catalog {
    /// Replaces every record, durably, and takes `position` as the caller's.
    pub fn restore(
        &self,
        backup: &mut impl Read,
        position: Vec<u8>,
        recovery: Recovery,
    ) -> Result<(), Error> {
        let transaction = self.database.begin_write()?;
        read_tables(&transaction, backup)?;
        let writer = Writer::new(&transaction);
        apply::recover(&writer, recovery, true)?;
        tables::COORDINATORS.clear(&writer)?;
        tables::POSITION.insert(&writer, ONLY, &position)?;
        drop(writer);
        Ok(transaction.commit()?)
    }
}
