//! The ways in which times, operations and sizes are written.

use bytesize::ByteSize;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use crate::{Error, trace::Operation};

/// This is the year 5138 in seconds, but 1973 in milliseconds.
const LATEST_SECONDS: f64 = 1e11;

/// No size may be over a petabyte.
const MAX_BYTES: f64 = 1e15;

const OPERATIONS: [(Operation, &[&str]); 3] = [
    (Operation::Read, &["read", "get", "r", "download"]),
    (Operation::Write, &["write", "put", "w", "post", "upload"]),
    (Operation::Delete, &["delete", "del", "d", "remove", "rm"]),
];

/// ISO 8601, in its extended and basic forms.
const DATE_FORMATS: [&str; 4] =
    ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y%m%dT%H%M%S%.f", "%Y%m%dT%H%M"];

pub(super) fn seconds(text: &str, separator: u8) -> Result<f64, Error> {
    // Semicolons separate fields where a comma is the decimal mark.
    let with_point = || text.replace(',', ".").parse().ok().filter(|_| separator == b';');
    match text.parse().ok().or_else(with_point).or_else(|| date(text)) {
        Some(seconds) if (0.0..LATEST_SECONDS).contains(&seconds) => Ok(seconds),
        Some(seconds) if seconds > 0.0 => Err(Error::new(format!(
            "the time {text:?} is too late: if it is in milliseconds, give seconds"
        ))),
        _ => Err(Error::new(format!(
            "{text:?} is not a time: give seconds from 0, or a date such as 2024-05-01T12:00:00Z"
        ))),
    }
}

/// Reads a date as seconds since 1970. One with no offset is in UTC.
fn date(text: &str) -> Option<f64> {
    let in_any_form = || {
        let text = text.to_uppercase().replacen(' ', "T", 1).replace(',', ".");
        let text = text.trim_end_matches("UTC").trim_end();
        let in_format = |format: &str| {
            let zoned = DateTime::parse_from_str(text, &format!("{format} %#z"));
            zoned.map(|date| date.naive_utc()).or(NaiveDateTime::parse_from_str(text, format)).ok()
        };
        let midnight = || Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN));
        DATE_FORMATS.into_iter().find_map(in_format).or_else(midnight)
    };
    let date = DateTime::parse_from_rfc3339(text).ok().map(|date| date.naive_utc());
    Some(date.or_else(in_any_form)?.and_utc().timestamp_micros() as f64 / 1e6)
}

pub(super) fn operation(text: &str) -> Result<Operation, Error> {
    (OPERATIONS.iter())
        .find(|(_, words)| words.iter().any(|word| word.eq_ignore_ascii_case(text)))
        .map(|&(operation, _)| operation)
        .ok_or_else(|| Error::new(format!("{text:?} is not an op: use read, write or delete")))
}

pub(super) fn bytes(text: &str) -> Result<u64, Error> {
    let number = |text: &str| text.parse::<f64>().ok();
    let with_unit = || Some(text.parse::<ByteSize>().ok()?.as_u64() as f64);
    // "1.000" is one byte in some countries and a thousand in others.
    let is_ambiguous =
        text.split_once('.').is_some_and(|(whole, rest)| whole.len() <= 3 && rest == "000");
    number(text)
        .or_else(|| number(&ungrouped(text)?))
        .or_else(|| number(&text.replace(',', ".")))
        .or_else(with_unit)
        .filter(|bytes| (0.0..=MAX_BYTES).contains(bytes) && bytes.fract() == 0.0 && !is_ambiguous)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| {
            Error::new(format!("{text:?} is not a size: give whole bytes such as 4096, or 4KiB"))
        })
}

/// The digits of a number that is written in thousands.
fn ungrouped(text: &str) -> Option<String> {
    let groups = || text.split([',', '.', ' ', '\'', '’', '_', '\u{A0}', '\u{202F}']);
    groups().skip(1).all(|group| group.len() == 3).then(|| groups().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_reads_the_same_in_every_form() {
        for text in [
            "1398945600",
            "1398945600,0",
            "2014-05-01T12:00:00Z",
            "2014-05-01T12:00:00.000",
            "2014-05-01 14:00:00+02:00",
            "2014-05-01 14:00:00 +0200",
            "2014-05-01T07:00-05",
            "2014-05-01 12:00:00 UTC",
            "20140501T120000Z",
        ] {
            assert_eq!(seconds(text, b';').unwrap(), 1_398_945_600.0, "{text}");
        }
        for text in ["", "NaN", "-1", "01/05/2014", "1398945600000", "1,500"] {
            assert!(seconds(text, b',').is_err(), "{text}");
        }
    }

    #[test]
    fn one_size_reads_the_same_in_every_form() {
        for text in ["2048000", "2048000.0", "2.048e6", "2,048,000", "2.048.000", "2000 KiB"] {
            assert_eq!(bytes(text).unwrap(), 2_048_000, "{text}");
        }
        for text in ["", "-1", "1.5", "1.000", "inf", "1e30", "many"] {
            assert!(bytes(text).is_err(), "{text}");
        }
    }
}
