//! The files that are named on a command line: inputs to read, and charts to write.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

/// Opens a file, or standard input if the path is `-`.
pub fn open_input(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

/// Reads all of `source`, or returns `None` as soon as it has given more than `max_bytes`.
pub fn read_at_most(source: impl Read, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    let length = source.take(max_bytes + 1).read_to_end(&mut bytes)?;
    Ok((length as u64 <= max_bytes).then_some(bytes))
}

/// Refuses a name under which an SVG chart would pass for another kind of file.
pub fn check_chart_name(path: &Path) -> Result<(), &'static str> {
    match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("svg") => Ok(()),
        _ => Err("charts are SVG, so the name must end in .svg"),
    }
}

/// Writes the SVG that `draw` makes, or returns the reason that it cannot be written.
pub fn write_chart(
    path: &Path,
    draw: impl FnOnce(&mut String) -> Result<(), Box<dyn std::error::Error>>,
) -> Result<(), String> {
    let mut svg = String::new();
    draw(&mut svg)
        .and_then(|()| Ok(std::fs::write(path, svg)?))
        .map_err(|error| format!("cannot be written: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_may_reach_its_limit_but_not_pass_it() {
        assert_eq!(read_at_most(&b"abc"[..], 3).unwrap().unwrap(), b"abc");
        assert_eq!(read_at_most(io::repeat(0), 3).unwrap(), None);
    }

    #[test]
    fn a_chart_is_named_as_svg_in_either_case() {
        let accepted =
            ["a.svg", "a.SVG", "a.png", "svg"].map(|name| check_chart_name(name.as_ref()).is_ok());
        assert_eq!(accepted, [true, true, false, false]);
    }
}
