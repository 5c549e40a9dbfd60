//! The catalog's file, and the transactions on it.

use std::path::Path;

use redb::{Database, Durability, ReadableDatabase};

use crate::{Applied, Command, Error, View, apply, tables, transaction::Writer};

const CACHE_BYTES: usize = 32 << 20;

pub struct Catalog {
    pub(crate) database: Database,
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
        // Meets a newer format here rather than in the middle of a request.
        catalog.view()?.position()?;
        Ok(catalog)
    }

    pub fn view(&self) -> Result<View, Error> {
        Ok(View(self.database.begin_read()?))
    }

    /// Applies commands and records `position` with them, atomically.
    ///
    /// Nothing is synced: after a crash the caller replays its log from the position that it finds.
    pub fn apply(&self, commands: Vec<Command>, position: Vec<u8>) -> Result<Vec<Applied>, Error> {
        let mut transaction = self.database.begin_write()?;
        transaction.set_durability(Durability::None)?;
        let writer = Writer::new(&transaction);
        let results = commands.into_iter().map(|command| apply::run(&writer, command));
        let results = results.collect::<Result<Vec<_>, _>>()?;
        let mut applied = Vec::new();
        if !results.is_empty() {
            let position = apply::advance(&writer)?;
            let with_position = |(outcome, effects)| Applied { outcome, effects, position };
            applied.extend(results.into_iter().map(with_position));
        }
        tables::POSITION.insert(&writer, tables::ONLY, &position)?;
        drop(writer);
        transaction.commit()?;
        Ok(applied)
    }

    /// Makes everything applied so far durable.
    pub fn sync(&self) -> Result<(), Error> {
        Ok(self.database.begin_write()?.commit()?)
    }
}
