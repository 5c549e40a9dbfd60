//! Pages of a bucket's files or uploads. A folder costs one seek, however much is in it.

use isobar_types::{BucketName, Page, Query};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, tables::Table, transaction::Transaction};

/// Returns the page of `table` that follows the stored key `after`.
pub(crate) fn page<R: Serialize + DeserializeOwned>(
    transaction: &impl Transaction,
    table: &Table<R>,
    bucket: &BucketName,
    query: &Query,
    mut after: Vec<u8>,
    key_of: fn(&R) -> &str,
) -> Result<Page<R>, Error> {
    // 0xff occurs in no UTF-8 text.
    let end_of = |folder: &str| [format!("{bucket}/{folder}").as_bytes(), &[0xff]].concat();
    if let Some(folder) = query.folder_of(&query.after) {
        after = end_of(folder);
    }
    let prefix = format!("{bucket}/{}", query.prefix);
    let mut page = Page { items: Vec::new(), folders: Vec::new(), has_more: false };
    // What follows a folder's first key is read in vain, so batches grow only while there is none.
    let mut batch = 1;
    loop {
        let entries = table.entries(transaction, prefix.as_bytes(), Some(&after), batch)?;
        if entries.is_empty() {
            return Ok(page);
        }
        batch = (2 * batch).min(256);
        for (stored_key, record) in entries {
            if page.items.len() + page.folders.len() == query.limit {
                return Ok(Page { has_more: true, ..page });
            }
            if let Some(folder) = query.folder_of(key_of(&record)) {
                (after, batch) = (end_of(folder), 1);
                page.folders.push(folder.into());
                break;
            }
            after = stored_key;
            page.items.push(record);
        }
    }
}
