//! The rows of a trace: checked, put in order and timed from the start.

use std::collections::HashMap;

use csv::StringRecord;
use isobar_types::FilePath;

use super::{
    header::{self, Header},
    values,
};
use crate::{
    Error,
    network::Network,
    trace::{Operation, Row, Trace},
};

/// Times from here on, which is 1973, are dates. Lesser ones count from the start of the trace.
const EARLIEST_DATE: f64 = 1e8;

pub(super) fn parse(text: &str, network: &Network) -> Result<Trace, Error> {
    let header = Header::find(text)?;
    let mut reader = header::reader(&text[header.end..], header.separator);
    let mut builder = TraceBuilder::default();
    let mut record = StringRecord::new();
    loop {
        let start = header.end + reader.position().byte() as usize;
        let at_line = |error: Error| error.at_line(line_of_row(text, start));
        if !reader.read_record(&mut record).map_err(Error::new).map_err(at_line)? {
            return builder.into_trace();
        }
        if let Some(fields) = header.pick(&record).map_err(at_line)? {
            builder.push(fields, header.separator, network).map_err(at_line)?;
        }
    }
}

/// The reader's own position is before any blank lines that it has yet to skip.
fn line_of_row(text: &str, start: usize) -> usize {
    let (before, after) = text.as_bytes().split_at(start);
    let is_break = |byte: &&u8| **byte == b'\n';
    1 + before.iter().filter(is_break).count() + after.iter().take_while(is_break).count()
}

/// Collects checked rows, and numbers the files that they name.
#[derive(Default)]
struct TraceBuilder {
    rows: Vec<Row>,
    paths: Vec<FilePath>,
    positions: HashMap<String, usize>,
}

impl TraceBuilder {
    fn push(&mut self, fields: [&str; 5], separator: u8, network: &Network) -> Result<(), Error> {
        let [time, site, operation, file, size] = fields;
        let (seconds, operation) =
            (values::seconds(time, separator)?, values::operation(operation)?);
        let is_date = |seconds: f64| seconds >= EARLIEST_DATE;
        if self.rows.first().is_some_and(|first| is_date(first.seconds) != is_date(seconds)) {
            return Err(Error::new(format!(
                "the time {time:?} is unlike the first row's: use dates throughout, or seconds since the start"
            )));
        }
        let bytes = if operation == Operation::Delete { 0 } else { values::bytes(size)? };
        let row =
            Row { seconds, site: network.site(site)?, operation, file: self.file(file)?, bytes };
        self.rows.push(row);
        Ok(())
    }

    fn file(&mut self, name: &str) -> Result<usize, Error> {
        if let Some(&position) = self.positions.get(name) {
            return Ok(position);
        }
        if name.is_empty() {
            return Err(Error::new("the file has no name"));
        }
        if name.contains('\n') {
            return Err(Error::new("the file's name runs over several lines: close its quotes"));
        }
        // With its leading slash, every path would be in the same top-level folder.
        let position = match name.trim_start_matches('/') {
            key if key != name && !key.is_empty() => self.file(key)?,
            _ => {
                self.paths.push(FilePath::new("trace", name).map_err(Error::new)?);
                self.paths.len() - 1
            }
        };
        self.positions.insert(name.into(), position);
        Ok(position)
    }

    fn into_trace(mut self) -> Result<Trace, Error> {
        self.rows.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let first = self.rows.first().ok_or(Error::new("there are no rows under the header"))?;
        let start = if first.seconds >= EARLIEST_DATE { first.seconds } else { 0.0 };
        self.rows.iter_mut().for_each(|row| row.seconds -= start);
        Ok(Trace::new(&self.rows, self.paths))
    }
}
