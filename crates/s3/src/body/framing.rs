//! Keeping the frames of an `aws-chunked` body short.
//!
//! s3s holds each frame in memory, and some SDKs send a whole object as one. An unsigned frame is cut
//! into short ones. A signed one cannot be, so a long one is refused.

use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use futures::{StreamExt, TryStreamExt, future::ready, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use s3s::{Body, StdError};

const MAX_SIGNED_BYTES: u64 = 16 << 20;
const MAX_LINE_BYTES: usize = 1024;

pub(crate) fn reframed(body: Body) -> Body {
    let mut state = State::Header(BytesMut::new());
    let pieces = body.into_data_stream().and_then(move |piece| {
        ready(
            state
                .feed(piece)
                .map(|pieces| stream::iter(pieces).map(Ok::<_, StdError>))
                .map_err(StdError::from),
        )
    });
    Body::http_body_unsync(StreamBody::new(pieces.try_flatten().map_ok(Frame::data)))
}

/// Where the decoder is in the stream of frames.
enum State {
    /// It is in the line before a frame, of which this much has come.
    Header(BytesMut),
    /// It is in a frame, with this much of it to come.
    Passing(u64),
    Cutting(u64),
    /// It is in the line break after a frame that was cut.
    Skipping(&'static [u8]),
}

impl State {
    fn feed(&mut self, mut input: Bytes) -> io::Result<Vec<Bytes>> {
        let (mut output, malformed) = (Vec::new(), || io::Error::from(io::ErrorKind::InvalidData));
        while !input.is_empty() {
            match self {
                Self::Header(line) => {
                    let end = input.iter().position(|&byte| byte == b'\n');
                    line.put(input.split_to(end.map_or(input.len(), |end| end + 1)));
                    if line.len() > MAX_LINE_BYTES {
                        return Err(malformed());
                    }
                    if end.is_some() {
                        let line = line.split().freeze();
                        *self = Self::after(&line).ok_or_else(malformed)?;
                        output.extend(matches!(self, Self::Passing(_)).then_some(line));
                    }
                }
                Self::Passing(left) => output.push(take(&mut input, left)),
                Self::Cutting(left) => {
                    let data = take(&mut input, left);
                    output.extend([format!("{:x}\r\n", data.len()).into(), data, "\r\n".into()]);
                }
                Self::Skipping(rest) => {
                    *rest = rest.strip_prefix(&input.split_to(1)[..]).ok_or_else(malformed)?
                }
            }
            match self {
                Self::Cutting(0) => *self = Self::Skipping(b"\r\n"),
                Self::Passing(0) | Self::Skipping([]) => *self = Self::Header(BytesMut::new()),
                _ => {}
            }
        }
        Ok(output)
    }

    fn after(line: &[u8]) -> Option<Self> {
        let line = str::from_utf8(line).ok()?.trim_end();
        let (size, signature) =
            line.split_once(';').map_or((line, None), |(size, rest)| (size, Some(rest)));
        // s3s reads eight digits of a line that is passed on, and must find the same frame there.
        let most_digits = if signature.is_some() { 8 } else { 16 };
        if size.len() > most_digits || !size.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return None;
        }
        match (u64::from_str_radix(size, 16).ok()?, signature) {
            // The rest is the trailer.
            (0, _) => Some(Self::Passing(u64::MAX)),
            (size, None) => Some(Self::Cutting(size)),
            (size, Some(_)) => (size <= MAX_SIGNED_BYTES).then(|| Self::Passing(size + 2)),
        }
    }
}

fn take(input: &mut Bytes, left: &mut u64) -> Bytes {
    let taken = input.split_to((*left).min(input.len() as u64) as usize);
    *left -= taken.len() as u64;
    taken
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn reframe(pieces: &[&'static str]) -> Option<String> {
        let mut state = State::Header(BytesMut::new());
        let output: io::Result<Vec<_>> =
            pieces.iter().map(|&piece| state.feed(piece.into())).collect();
        String::from_utf8(output.ok()?.concat().concat()).ok()
    }

    #[test]
    fn unsigned_frames_are_cut_as_they_arrive_and_signed_ones_pass_unless_too_long() {
        assert_eq!(
            reframe(&["5\r", "\nab", "cde\r", "\n0\r\nx:1\r\n\r\n"]).unwrap(),
            "2\r\nab\r\n3\r\ncde\r\n0\r\nx:1\r\n\r\n"
        );
        let signed = ["2;s=1\r\na", "b\r\n0;s=2\r\n\r\n"];
        assert_eq!(reframe(&signed).unwrap(), signed.concat());
        for bad in ["1000001;s=1\r\n", "2\r\nabc\r\n", "two\r\n", "+2\r\n", "000000010;s=1\r\n"] {
            assert_eq!(reframe(&[bad]), None, "{bad}");
        }
    }

    fn feed_in_pieces(input: &[u8], lengths: &[usize]) -> Option<Vec<u8>> {
        let (mut state, mut output) = (State::Header(BytesMut::new()), Vec::new());
        let (mut input, mut lengths) = (Bytes::copy_from_slice(input), lengths.iter().cycle());
        while !input.is_empty() {
            let piece = input.split_to(input.len().min(*lengths.next()?));
            output.extend(state.feed(piece).ok()?.concat());
        }
        Some(output)
    }

    /// The frames of a whole unsigned body, and what follows the last.
    fn unframe(mut body: &[u8]) -> (Vec<&[u8]>, &[u8]) {
        let mut frames = Vec::new();
        loop {
            let end = body.iter().position(|&byte| byte == b'\r').unwrap();
            let size = usize::from_str_radix(str::from_utf8(&body[..end]).unwrap(), 16).unwrap();
            let (data, rest) = body[end + 2..].split_at(size);
            if size == 0 {
                return (frames, rest);
            }
            frames.push(data);
            body = rest.strip_prefix(b"\r\n").unwrap();
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_body_keeps_its_bytes_and_trailer_however_it_arrives(
            frames in prop::collection::vec("(?s)([0\r\n;]|.){1,40}", 0..5),
            trailer in "([a-z]{1,9}:[a-z]{1,9}\r\n)?\r\n",
            lengths in prop::collection::vec(1..30usize, 1..5),
        ) {
            let framed = |signature: &str| {
                let frames = frames.iter().map(|data| format!("{:X}{signature}\r\n{data}\r\n", data.len()));
                format!("{}0{signature}\r\n{trailer}", frames.collect::<String>()).into_bytes()
            };
            let signed = framed(";chunk-signature=00");
            prop_assert_eq!(feed_in_pieces(&signed, &lengths), Some(signed));

            let output = feed_in_pieces(&framed(""), &lengths).unwrap();
            let (cut, rest) = unframe(&output);
            prop_assert_eq!((cut.concat(), rest), (frames.concat().into_bytes(), trailer.as_bytes()));
            prop_assert!(cut.iter().all(|frame| Some(&frame.len()) <= lengths.iter().max()));
        }

        #[test]
        fn whether_a_body_is_refused_does_not_depend_on_how_it_arrives(
            body in "([0-3]|f{8,17}|;s|\r\n|\r\n|[\r\n +é]|1\r\na\r\n){0,12}",
            lengths in prop::collection::vec(1..5usize, 1..5),
        ) {
            let is_refused = |lengths: &[usize]| feed_in_pieces(body.as_bytes(), lengths).is_none();
            prop_assert_eq!(is_refused(&lengths), is_refused(&[usize::MAX]));
        }
    }
}
