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
    let mut state = State::Line(BytesMut::new());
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

enum State {
    /// Before a frame.
    Line(BytesMut),
    /// In a frame, with this much of it to come.
    Passing(u64),
    Cutting(u64),
    /// In the line break after a frame that was cut.
    Skipping(&'static [u8]),
}

impl State {
    fn feed(&mut self, mut input: Bytes) -> io::Result<Vec<Bytes>> {
        let (mut output, malformed) = (Vec::new(), || io::Error::from(io::ErrorKind::InvalidData));
        while !input.is_empty() {
            match self {
                Self::Line(line) => {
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
                Self::Passing(0) | Self::Skipping([]) => *self = Self::Line(BytesMut::new()),
                _ => {}
            }
        }
        Ok(output)
    }

    fn after(line: &[u8]) -> Option<Self> {
        let line = str::from_utf8(line).ok()?.trim_end();
        let (size, signature) =
            line.split_once(';').map_or((line, None), |(size, rest)| (size, Some(rest)));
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

    fn reframe(pieces: &[&'static str]) -> Option<String> {
        let mut state = State::Line(BytesMut::new());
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
        for bad in ["1000001;s=1\r\n", "2\r\nabc\r\n", "two\r\n"] {
            assert_eq!(reframe(&[bad]), None, "{bad}");
        }
    }
}
