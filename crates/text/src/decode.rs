//! Turns the bytes of a text file into a clean string, however an editor saved it.

/// Why a file's bytes are not text.
#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("the file is not UTF-8 or UTF-16 text; save it as UTF-8")]
    UnknownEncoding,
    #[error("line {line} is not UTF-8 text; save the file as UTF-8")]
    InvalidUtf8 { line: usize },
    #[error("the file is damaged UTF-16 text; save it again as UTF-8")]
    InvalidUtf16,
}

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and makes every line end `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let text = match bytes {
        // Settings start with an ASCII character, so its zero byte gives away unmarked UTF-16.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => decode_utf8(bytes)?,
    };
    if text.contains('\0') {
        return Err(DecodeError::UnknownEncoding);
    }
    Ok(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf8(bytes: &[u8]) -> Result<String, DecodeError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
        DecodeError::InvalidUtf8 { line }
    })
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, rest) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect() {
        Ok(text) if rest.is_empty() => Ok(text),
        _ => Err(DecodeError::InvalidUtf16),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select};

    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        for saved in ["a = 'é'\nb\n", "a = 'é'\r\nb\r\n", "\u{FEFF}a = 'é'\rb\r"] {
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes().to_vec(), little, big] {
                assert_eq!(decode(&bytes).unwrap(), "a = 'é'\nb\n");
            }
        }
    }

    #[test]
    fn other_encodings_are_refused() {
        let refusal = |bytes| decode(bytes).unwrap_err().to_string();
        assert!(refusal(b"a\ncaf\xE9").contains("line 2"));
        assert!(refusal(b"\xFF\xFEa\0b").contains("damaged"));
        assert!(refusal(b"\xFF\xFE\0\0a\0\0\0").contains("save it as UTF-8"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_reads_the_same_in_every_encoding(
            lines in prop::collection::vec("[a-z][^\\x00\r\n]{0,8}", 1..4),
            line_end in "\n|\r\n|\r",
            mark in "\u{FEFF}?",
        ) {
            let saved = mark + &lines.join(&line_end);
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.into_bytes(), little, big] {
                prop_assert_eq!(decode(&bytes).unwrap(), lines.join("\n"));
            }
        }

        #[test]
        fn whatever_bytes_are_taken_for_text_give_clean_text(
            bytes in prop::collection::vec(select(&b"\0\r\na\xFF\xFE\xD8\xC3\xA9"[..]), 0..8),
        ) {
            if let Ok(text) = decode(&bytes) {
                prop_assert!(!text.contains(['\0', '\r']) && !text.starts_with('\u{FEFF}'), "{text:?}");
            }
        }
    }
}
