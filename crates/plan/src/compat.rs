//! Helpers that earlier releases exported. Isobar itself takes them from `isobar-text`.

pub use isobar_text::{Table, percent};

use crate::Error;

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and makes every line end `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    Ok(isobar_text::decode(bytes)?)
}

/// Writes a number with the form of a noun that agrees with it.
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
