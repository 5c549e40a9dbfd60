//! Numbers, sizes, times and keys, written as people like to read them.

use std::time::{Duration, SystemTime};

use bytesize::ByteSize;

/// Writes a number to three significant digits, which is as much as a measurement deserves.
pub fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-3..1e6 => {
            let decimals = 2 - value.abs().log10().floor() as i32;
            let rounded = (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals);
            format!("{rounded:.0$}", decimals.max(0) as usize)
        }
        _ => format!("{value:.2e}"),
    }
}

/// Writes a computed number to six significant digits, with no trailing zeros.
pub fn precise_figure(value: f64) -> String {
    if value.is_infinite() {
        return "over 1e308".to_owned();
    }
    let rounded = format!("{value:.5e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// Writes a fraction as a percentage with two decimals.
pub fn percent(fraction: f64) -> String {
    format!("{:.2}%", 100.0 * fraction)
}

/// Draws a fraction as a bar of twenty cells.
pub fn bar(fraction: f64) -> String {
    let filled = (fraction.clamp(0.0, 1.0) * 20.0).round() as usize;
    "█".repeat(filled) + &"·".repeat(20 - filled)
}

/// Writes a number with its noun, such as "1 copy" or "2 copies".
pub fn count(number: u64, noun: &str) -> String {
    let stem = noun.strip_suffix('y').filter(|stem| !stem.ends_with(['a', 'e', 'o', 'u']));
    match (number, stem) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        (_, None) => format!("{number} {noun}s"),
    }
}

/// Writes a size in binary units, such as MiB.
pub fn size(bytes: u64) -> String {
    ByteSize(bytes).display().iec().to_string()
}

/// Writes a size in decimal units, such as MB, in which prices are quoted.
pub fn decimal_size(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

/// Writes a length of time in the largest unit that leaves at least two of them.
pub fn duration(seconds: f64) -> String {
    const DAY: f64 = 86_400.0;
    let units = [(365.25 * DAY, "years"), (DAY, "days"), (3600.0, "hours"), (60.0, "min")];
    let (length, name) =
        units.into_iter().find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "s"));
    format!("{:.0} {name}", seconds / length)
}

/// Writes a moment in UTC, to the second.
pub fn timestamp(unix_ms: u64) -> String {
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_millis(unix_ms))
        .to_string()
}

/// Escapes a key that has control characters, so that it is safe to show in a terminal.
pub fn printable(key: &str) -> String {
    if key.contains(char::is_control) { key.escape_debug().to_string() } else { key.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_have_an_exponent_only_when_very_large_or_small() {
        let values = [0.0, 2.5, 1234.5678, 1.2345678e-5, 1.5e9];
        assert_eq!(values.map(figure), ["0", "2.50", "1230", "1.23e-5", "1.50e9"]);
        assert_eq!(values.map(precise_figure), ["0", "2.5", "1234.57", "1.23457e-5", "1.5e9"]);
    }

    #[test]
    fn nouns_agree_with_their_numbers() {
        let written = [count(1, "copy"), count(2, "copy"), count(2, "key"), count(0, "file")];
        assert_eq!(written, ["1 copy", "2 copies", "2 keys", "0 files"]);
    }

    #[test]
    fn a_duration_has_at_least_two_of_its_unit() {
        let written = [119.0, 120.0, 86_400.0, 1e9].map(duration);
        assert_eq!(written, ["119 s", "2 min", "24 hours", "32 years"]);
    }
}
