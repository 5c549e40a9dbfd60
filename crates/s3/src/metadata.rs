//! Reading user metadata from headers, where a value may be in the encoded words of RFC 2047.

use base64::prelude::*;
use http::{HeaderMap, HeaderName};
use isobar_types::Headers;
use s3s::{S3Result, s3_error};

pub(crate) const PREFIX: &str = "x-amz-meta-";

pub(crate) fn names(headers: &HeaderMap) -> impl Iterator<Item = &HeaderName> {
    headers
        .keys()
        .filter(|name| name.as_str().strip_prefix(PREFIX).is_some_and(|rest| !rest.is_empty()))
}

/// Each entry is under the whole name of its header. The values of a repeated one are joined with commas.
pub(crate) fn read(headers: &HeaderMap) -> S3Result<Headers> {
    let entry = |name: &HeaderName| {
        let values = headers.get_all(name).iter().map(|value| {
            let text = str::from_utf8(value.as_bytes())
                .map_err(|_| s3_error!(InvalidArgument, "The value of {name} is not UTF-8"))?;
            Ok(decode(text).unwrap_or_else(|| text.into()))
        });
        Ok((name.to_string(), values.collect::<S3Result<Vec<_>>>()?.join(",")))
    };
    names(headers).map(entry).collect()
}

/// s3s refuses a repeated header. It takes whatever is between `=?` and `?=` for encoded words, and
/// if that is wrong it panics, refuses the value or drops some of it.
pub(crate) fn is_misread_by_s3s(headers: &HeaderMap) -> bool {
    names(headers).any(|name| {
        headers.get_all(name).iter().enumerate().any(|(index, value)| {
            index > 0 || String::from_utf8_lossy(value.as_bytes()).trim().starts_with("=?")
        })
    })
}

/// `None` unless all of the text is encoded words.
fn decode(text: &str) -> Option<String> {
    let words = text.starts_with("=?").then(|| text.split_ascii_whitespace())?;
    words.map(decode_word).collect()
}

fn decode_word(word: &str) -> Option<String> {
    let fields: Vec<&str> = word.strip_prefix("=?")?.strip_suffix("?=")?.split('?').collect();
    let [charset, encoding, text] = fields[..] else { return None };
    let bytes = match encoding {
        "B" | "b" => BASE64_STANDARD.decode(text).ok()?,
        "Q" | "q" if text.is_ascii() => unquote(text)?,
        _ => return None,
    };
    match charset.to_ascii_lowercase().as_str() {
        "utf-8" | "us-ascii" => String::from_utf8(bytes).ok(),
        "iso-8859-1" => Some(bytes.into_iter().map(char::from).collect()),
        _ => None,
    }
}

/// The Q encoding, of section 4.2.
fn unquote(text: &str) -> Option<Vec<u8>> {
    let (mut input, mut output) = (text.bytes(), Vec::new());
    while let Some(byte) = input.next() {
        let mut digit = || char::from(input.next()?).to_digit(16);
        output.push(match byte {
            b'=' => (digit()? * 16 + digit()?) as u8,
            b'_' => b' ',
            plain => plain,
        });
    }
    Some(output)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn stored(values: &[&str]) -> String {
        let name = HeaderName::from_static("x-amz-meta-a");
        let headers = values
            .iter()
            .map(|value| (name.clone(), value.as_bytes().try_into().unwrap()))
            .collect();
        read(&headers).unwrap().remove(name.as_str()).unwrap()
    }

    fn quoted(bytes: impl Iterator<Item = u8>) -> String {
        let quote = |byte: u8| match byte {
            b' ' => "_".into(),
            _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            _ => format!("={byte:02X}"),
        };
        bytes.map(quote).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn encoded_words_give_back_their_text(
            texts in ["(?s).{1,12}", "(?s).{1,12}", r"[\x00-\xff]{1,12}"],
            gap in "[ \t]{1,2}",
        ) {
            let words = [
                format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(&texts[0])),
                format!("=?utf-8?q?{}?=", quoted(texts[1].bytes())),
                format!("=?ISO-8859-1?Q?{}?=", quoted(texts[2].chars().map(|each| each as u8))),
            ];
            prop_assert_eq!(stored(&[&words.join(&gap)]), texts.concat());
            prop_assert_eq!(stored(&[&words[0], &words[1]]), texts[..2].join(","));
            let mixed = words.join(" and ");
            prop_assert_eq!(stored(&[&mixed]), mixed);
        }

        #[test]
        fn what_only_resembles_an_encoded_word_is_kept_as_it_came(
            text in r"[=?BQé ]{0,9}|=\?UTF-8\?(B\?[!é]|Q\?=[g+]?[0-9]?|Q\?é|X\?a|Q\?a\?b|Q\?=FF)\?=",
        ) {
            prop_assert_eq!(stored(&[&text]), text);
        }
    }
}
