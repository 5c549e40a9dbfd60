//! Opening tables, to read them or to change them.

use std::{
    cell::{RefCell, RefMut},
    ops::Deref,
};

use redb::{ReadTransaction, ReadableTable, Table, TableDefinition, TableHandle, WriteTransaction};

use crate::Error;

type Raw = &'static [u8];
pub(crate) type RawTable = TableDefinition<'static, Raw, Raw>;

/// Opens tables in either kind of transaction, so that queries serve readers and commands alike.
pub trait Transaction {
    fn open(&self, table: RawTable) -> Result<impl Deref<Target: ReadableTable<Raw, Raw>>, Error>;
}

impl Transaction for ReadTransaction {
    fn open(&self, table: RawTable) -> Result<impl Deref<Target: ReadableTable<Raw, Raw>>, Error> {
        Ok(Box::new(self.open_table(table)?))
    }
}

impl Transaction for &OpenTables<'_> {
    fn open(&self, table: RawTable) -> Result<impl Deref<Target: ReadableTable<Raw, Raw>>, Error> {
        self.table(table)
    }
}

/// Keeps each table of a write transaction open once used, since opening one takes a search.
pub(crate) struct OpenTables<'t> {
    transaction: &'t WriteTransaction,
    open: RefCell<Vec<Table<'t, Raw, Raw>>>,
}

impl<'t> OpenTables<'t> {
    pub(crate) fn new(transaction: &'t WriteTransaction) -> Self {
        Self { transaction, open: RefCell::default() }
    }

    /// One table may be held at a time.
    pub(crate) fn table(&self, wanted: RawTable) -> Result<RefMut<'_, Table<'t, Raw, Raw>>, Error> {
        let mut open = self.open.borrow_mut();
        let index = open.iter().take_while(|table| table.name() != wanted.name()).count();
        if index == open.len() {
            open.push(self.transaction.open_table(wanted)?);
        }
        Ok(RefMut::map(open, |open| &mut open[index]))
    }
}
