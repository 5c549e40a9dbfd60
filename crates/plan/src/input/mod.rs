//! From a file to checked fields. Types and keys are checked here, and values by the models.

mod field;
mod names;
mod text;
mod value;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(crate) use field::{Field, Section};
pub(crate) use names::{Files, Nodes};
pub use text::decode_text;
pub(crate) use value::Value;

use crate::Error;

const MOST_BYTES: u64 = 64 << 20;

pub(crate) fn read(path: &Path) -> Result<Value, Error> {
    let bytes = read_bytes(path).map_err(|error| Error::new(format!("cannot be read: {error}")))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Error::new(format!("is larger than the limit of {} MiB", MOST_BYTES >> 20)));
    }
    let text = decode_text(&bytes)?;
    let is_named_json = path.extension().is_some_and(|name| name.eq_ignore_ascii_case("json"));
    // No TOML document starts with a brace.
    if is_named_json || text.trim_start().starts_with('{') {
        Value::from_json(&text)
    } else {
        Value::from_toml(&text)
    }
}

fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
