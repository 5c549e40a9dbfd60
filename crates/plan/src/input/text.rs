//! Turns the bytes of a text file into a clean string, however an editor saved it.

use crate::Error;

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and makes every line end `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let text = match bytes {
        // Settings start with an ASCII character, so its zero byte gives away unmarked UTF-16.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => decode_utf8(bytes)?,
    };
    if text.contains('\0') {
        return Err(Error::new("the file is not UTF-8 or UTF-16 text; save it as UTF-8"));
    }
    Ok(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf8(bytes: &[u8]) -> Result<String, Error> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
        Error::new(format!("line {line} is not UTF-8 text; save the file as UTF-8"))
    })
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, rest) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect() {
        Ok(text) if rest.is_empty() => Ok(text),
        _ => Err(Error::new("the file is damaged UTF-16 text; save it again as UTF-8")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        for saved in ["a = 'é'\nb\n", "a = 'é'\r\nb\r\n", "\u{FEFF}a = 'é'\rb\r"] {
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes().to_vec(), little, big] {
                assert_eq!(decode_text(&bytes).unwrap(), "a = 'é'\nb\n");
            }
        }
    }

    #[test]
    fn other_encodings_are_refused() {
        let refusal = |bytes| decode_text(bytes).unwrap_err().to_string();
        assert!(refusal(b"a\ncaf\xE9").contains("line 2"));
        assert!(refusal(b"\xFF\xFEa\0b").contains("damaged"));
        assert!(refusal(b"\xFF\xFE\0\0a\0\0\0").contains("save it as UTF-8"));
    }
}
