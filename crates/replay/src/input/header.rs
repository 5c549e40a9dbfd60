//! Finds a trace's header, and from it the separator and the order of the columns.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::values;
use crate::Error;

/// The names of each column. The first is the proper one, and wins over the rest.
const COLUMNS: [&[&str]; 5] = [
    &["time", "timestamp"],
    &["site", "region"],
    &["op", "operation", "method"],
    &["file", "path", "key"],
    &["size", "bytes"],
];

const SEPARATORS: [u8; 5] = *b",;\t| ";

/// Titles and comments may come first.
const LINES_SEARCHED: usize = 100;

/// The separator and the columns of a trace.
pub(super) struct Header {
    pub(super) separator: u8,
    /// Where in the text the rows begin.
    pub(super) end: usize,
    names: Vec<String>,
    positions: Vec<usize>,
}

impl Header {
    pub(super) fn find(text: &str) -> Result<Self, Error> {
        let mut fewest_missing: Vec<&str> = COLUMNS.map(|column| column[0]).into();
        let mut end = 0;
        for (number, line) in (1..).zip(text.split_inclusive('\n').take(LINES_SEARCHED)) {
            end += line.len();
            for separator in SEPARATORS {
                let Some(Ok(record)) = reader(line, separator).records().next() else { continue };
                let names: Vec<String> = fields(&record, separator).map(normalized).collect();
                let position = |column: &[&str]| {
                    column.iter().find_map(|wanted| names.iter().position(|name| name == wanted))
                };
                if let Some(positions) = COLUMNS.into_iter().map(position).collect() {
                    let header = Self { separator, end, names, positions };
                    return header.without_duplicates().map_err(|error| error.at_line(number));
                }
                let missing = COLUMNS.into_iter().filter(|column| position(column).is_none());
                if missing.clone().count() < fewest_missing.len() {
                    fewest_missing = missing.map(|column| column[0]).collect();
                }
            }
        }
        Err(Error::new(format!(
            "there is no column for {}: begin with the header time,site,op,file,size",
            fewest_missing.join(", ")
        )))
    }

    /// Returns a row's time, site, op, file and size, or `None` for a blank line, a comment or
    /// another header.
    pub(super) fn pick<'r>(&self, record: &'r StringRecord) -> Result<Option<[&'r str; 5]>, Error> {
        let mut row: Vec<&str> = fields(record, self.separator).collect();
        while row.pop_if(|field| field.is_empty()).is_some() {}
        let picked = std::array::from_fn(|column| {
            row.get(self.positions[column]).map_or("", |field| *field)
        });
        // A file's name, or a spreadsheet's error, may begin like a comment.
        let is_comment =
            |first: &str| first.starts_with('#') && values::operation(picked[2]).is_err();
        let is_header = picked[0].eq_ignore_ascii_case(&self.names[self.positions[0]]);
        if row.first().is_none_or(|first| is_comment(first)) || is_header {
            return Ok(None);
        }
        if row.len() > self.names.len() {
            return Err(Error::new(format!(
                "there are {} fields but {} columns: put quotes around a value that has {:?} in it",
                row.len(),
                self.names.len(),
                char::from(self.separator)
            )));
        }
        Ok(Some(picked))
    }

    fn without_duplicates(self) -> Result<Self, Error> {
        let is_duplicate =
            |name: &&String| self.names.iter().filter(|other| other == name).count() > 1;
        match self.positions.iter().map(|&position| &self.names[position]).find(is_duplicate) {
            Some(name) => Err(Error::new(format!("two columns are called {name:?}: rename one"))),
            None => Ok(self),
        }
    }
}

pub(super) fn reader(text: &str, separator: u8) -> Reader<&[u8]> {
    ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes())
}

/// Where spaces separate, several count as one.
fn fields(record: &StringRecord, separator: u8) -> impl Iterator<Item = &str> {
    record.iter().filter(move |field| separator != b' ' || !field.is_empty()).map(unquoted)
}

/// The CSV reader leaves the quotes on a field that begins with a space.
fn unquoted(field: &str) -> &str {
    let field = field.trim();
    field.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(field)
}

fn normalized(name: &str) -> String {
    name.trim_start_matches(['#', ' ']).to_lowercase()
}
