//! The catalog's file, and the transactions on it.

use std::{io::Read, path::Path};

use redb::{Database, Durability, ReadableDatabase};

use crate::{
    Applied, Command, Error, Recovery, View, apply, snapshot, tables, transaction::OpenTables,
};

const CACHE_BYTES: usize = 32 << 20;

/// The catalog is the database of records, which commands change and a [`View`] reads.
pub struct Catalog {
    database: Database,
}

impl Catalog {
    pub fn open(path: &Path) -> Result<Self, Error> {
        // Records have no checksums of their own, and a wrong one could have a chunk deleted.
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true)
            .create(path)?;
        let transaction = database.begin_write()?;
        for table in tables::ALL {
            transaction.open_table(table)?;
        }
        transaction.commit()?;
        let catalog = Self { database };
        // A newer format is found here rather than in the middle of a request.
        catalog.view()?.log_position()?;
        Ok(catalog)
    }

    pub fn view(&self) -> Result<View, Error> {
        Ok(View(self.database.begin_read()?))
    }

    /// Applies commands and records `log_position` with them, atomically.
    ///
    /// Nothing is synced: after a crash the caller replays its log from the position that it finds.
    pub fn apply(
        &self,
        commands: Vec<Command>,
        log_position: Vec<u8>,
    ) -> Result<Vec<Applied>, Error> {
        let mut transaction = self.database.begin_write()?;
        transaction.set_durability(Durability::None)?;
        let writer = OpenTables::new(&transaction);
        let results = commands.into_iter().map(|command| apply::run(&writer, command));
        let results = results.collect::<Result<Vec<_>, _>>()?;
        let mut applied = Vec::new();
        if !results.is_empty() {
            let position = apply::advance(&writer)?;
            let with_position = |(outcome, effects)| Applied { outcome, effects, position };
            applied.extend(results.into_iter().map(with_position));
        }
        tables::POSITION.insert(&writer, tables::SINGLE_KEY, &log_position)?;
        drop(writer);
        transaction.commit()?;
        Ok(applied)
    }

    /// Makes everything applied so far durable.
    pub fn sync(&self) -> Result<(), Error> {
        Ok(self.database.begin_write()?.commit()?)
    }

    /// Replaces every record, durably. A stream that is cut short changes nothing.
    pub fn import(&self, input: &mut impl Read) -> Result<(), Error> {
        let transaction = self.database.begin_write()?;
        snapshot::read_tables(&transaction, input)?;
        Ok(transaction.commit()?)
    }

    /// Replaces every record with those of a backup, which the cluster has since moved on from.
    pub fn restore(
        &self,
        backup: &mut impl Read,
        log_position: Vec<u8>,
        recovery: Recovery,
    ) -> Result<(), Error> {
        let transaction = self.database.begin_write()?;
        snapshot::read_tables(&transaction, backup)?;
        let writer = OpenTables::new(&transaction);
        apply::recover(&writer, recovery, true)?;
        tables::COORDINATORS.clear(&writer)?;
        tables::POSITION.insert(&writer, tables::SINGLE_KEY, &log_position)?;
        drop(writer);
        Ok(transaction.commit()?)
    }

    /// Checks a whole export, and returns the log position at which it was taken.
    pub fn check_export(input: &mut impl Read) -> Result<Option<Vec<u8>>, Error> {
        snapshot::check(input)
    }
}
