//! Reads a file into fields. Types and keys are checked here, and values by the models.

mod field;
mod names;
mod value;

use std::path::Path;

pub(crate) use field::{Field, Section};
pub(crate) use names::{Files, Nodes};
pub(crate) use value::Value;

use isobar_text::{open_input, read_at_most};

use crate::Error;

const MAX_BYTES: u64 = 64 << 20;

pub(crate) fn read(path: &Path) -> Result<Value, Error> {
    let bytes = open_input(path)
        .and_then(|input| read_at_most(input, MAX_BYTES))
        .map_err(|error| Error::new(format!("cannot be read: {error}")))?
        .ok_or_else(|| {
            Error::new(format!("is larger than the limit of {} MiB", MAX_BYTES >> 20))
        })?;
    let text = isobar_text::decode(&bytes)?;
    let is_named_json = path.extension().is_some_and(|name| name.eq_ignore_ascii_case("json"));
    // No TOML document starts with a brace.
    if is_named_json || text.trim_start().starts_with('{') {
        Value::from_json(&text)
    } else {
        Value::from_toml(&text)
    }
}
