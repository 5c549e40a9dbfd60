//! The stored form of a chunk. Numbers are big-endian.
//!
//! ```text
//! "ISB" format:u8 | id:24 | length:u32 | one CRC-32 per block | CRC-32 of all that | data
//! ```

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt};

use bytes::Bytes;
use isobar_types::{ChunkId, limits::MAX_CHUNK_BYTES};

use crate::Error;

const MAGIC: &[u8; 4] = b"ISB\x01";
const BLOCK_BYTES: usize = 16 << 10;
/// The magic and the id.
pub(crate) const OPENING_BYTES: usize = MAGIC.len() + ChunkId::BYTES;
const CHECKSUMS_AT: usize = OPENING_BYTES + 4;

/// Somewhere that an envelope is kept.
pub(crate) trait Stored {
    fn read_range(&self, range: Range<usize>, buffer: Vec<u8>) -> io::Result<Bytes>;
}

impl Stored for Bytes {
    fn read_range(&self, range: Range<usize>, _: Vec<u8>) -> io::Result<Bytes> {
        if range.end <= self.len() {
            Ok(self.slice(range))
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }
}

impl Stored for File {
    fn read_range(&self, range: Range<usize>, mut buffer: Vec<u8>) -> io::Result<Bytes> {
        buffer.resize(range.len(), 0);
        self.read_exact_at(&mut buffer, range.start as u64)?;
        Ok(buffer.into())
    }
}

/// Memory to read into. The allocator keeps freed memory for each thread that asked for it, so a
/// caller with many disk threads stays far smaller if it makes these on one of its few others.
#[derive(Default)]
pub struct Buffer(Vec<u8>);

impl Buffer {
    pub fn for_range(range: &Range<u32>) -> Self {
        Self(Vec::with_capacity(range.len().min(MAX_CHUNK_BYTES) + 2 * BLOCK_BYTES))
    }
}

pub(crate) fn header(id: ChunkId, data: &[u8]) -> Vec<u8> {
    let mut header = [&MAGIC[..], &id.to_bytes(), &(data.len() as u32).to_be_bytes()].concat();
    header.extend(data.chunks(BLOCK_BYTES).flat_map(checksum));
    header.extend(checksum(&header));
    header
}

pub(crate) fn id(opening: &[u8]) -> Option<ChunkId> {
    ChunkId::from_bytes(opening.strip_prefix(MAGIC)?)
}

/// The verified bytes in `range`, or all of them.
pub(crate) fn read(
    stored: &impl Stored,
    id: ChunkId,
    range: Option<Range<u32>>,
    Buffer(buffer): Buffer,
) -> Result<Bytes, Error> {
    let fetch = |range, buffer| match stored.read_range(range, buffer) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Error::Corrupt(id)),
        read => Ok(read?),
    };
    let intact = |holds: bool| if holds { Ok(()) } else { Err(Error::Corrupt(id)) };

    let start = fetch(0..CHECKSUMS_AT, Vec::new())?;
    let (opening, length) = start.split_at(OPENING_BYTES);
    let length = length.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
    intact(self::id(opening) == Some(id) && length <= MAX_CHUNK_BYTES)?;
    let data_at = CHECKSUMS_AT + 4 * length.div_ceil(BLOCK_BYTES) + 4;
    let header = fetch(0..data_at, Vec::new())?;
    let (header, header_checksum) = header.split_at(data_at - 4);
    intact(checksum(header) == header_checksum)?;

    let wanted = range.map_or(0..length, |range| range.start as usize..range.end as usize);
    if wanted.start > wanted.end || wanted.end > length {
        return Err(Error::OutOfRange(id));
    }
    let first_block = wanted.start / BLOCK_BYTES;
    let covering = first_block * BLOCK_BYTES..wanted.end.next_multiple_of(BLOCK_BYTES).min(length);
    let blocks = fetch(data_at + covering.start..data_at + covering.end, buffer)?;
    let expected = header[CHECKSUMS_AT..].chunks(4).skip(first_block);
    intact(
        blocks
            .chunks(BLOCK_BYTES)
            .zip(expected)
            .all(|(block, expected)| checksum(block) == expected),
    )?;
    Ok(blocks.slice(wanted.start - covering.start..wanted.end - covering.start))
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_be_bytes()
}
