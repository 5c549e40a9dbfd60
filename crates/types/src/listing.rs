//! Looking through a bucket one page at a time, as if its keys were in folders.

/// Selects one page of a bucket's keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub prefix: String,
    /// Keys that have this after the prefix are given as one folder, which ends with it. It may be
    /// empty.
    pub delimiter: String,
    /// Only keys and folders that sort after this are given.
    pub after: String,
    /// The most items and folders, counted together.
    pub limit: usize,
}

/// One page of a listing.
#[derive(Clone, Debug, PartialEq)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub folders: Vec<String>,
    pub has_more: bool,
}

impl Query {
    /// The folder that a key with the prefix is given as, if any.
    pub fn folder_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        let rest = key.strip_prefix(&self.prefix).filter(|_| !self.delimiter.is_empty())?;
        Some(&key[..self.prefix.len() + rest.find(&self.delimiter)? + self.delimiter.len()])
    }
}
