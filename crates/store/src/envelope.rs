//! The stored form of a chunk. Numbers are big-endian, and format 1 has no digest.
//!
//! ```text
//! "ISB" format:u8 | id:24 | length:u32 | digest:16 | one CRC-32 per block | CRC-32 of all that | data
//! ```

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt};

use bytes::Bytes;
use isobar_types::{ChunkId, Digest, limits::MAX_CHUNK_BYTES};

use crate::Error;

const MAGIC: &[u8; 3] = b"ISB";
const FORMAT: u8 = 2;
const BLOCK_BYTES: usize = 16 << 10;
/// The magic, the format and the id.
pub(crate) const PREFIX_BYTES: usize = MAGIC.len() + 1 + ChunkId::BYTES;
const DIGEST_AT: usize = PREFIX_BYTES + 4;

/// The memory or the file that an envelope is read from.
pub(crate) enum Backing<'a> {
    Memory(Bytes),
    File(File),
    /// The envelope starts at this position, in a file that has other things too.
    Within(&'a File, usize),
}

impl Backing<'_> {
    fn read(&self, id: ChunkId, range: Range<usize>, buffer: Buffer) -> Result<Bytes, Error> {
        let (file, start) = match self {
            Self::Memory(bytes) if range.end <= bytes.len() => return Ok(bytes.slice(range)),
            Self::Memory(_) => return Err(Error::Corrupt(id)),
            Self::File(file) => (file, 0),
            Self::Within(file, start) => (*file, *start),
        };
        let Buffer(mut buffer) = buffer;
        buffer.resize(range.len(), 0);
        match file.read_exact_at(&mut buffer, (start + range.start) as u64) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Error::Corrupt(id)),
            read => Ok(read.map(|()| buffer.into())?),
        }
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

/// A stored chunk whose header is intact.
pub(crate) struct Envelope<'a> {
    stored: Backing<'a>,
    id: ChunkId,
    pub(crate) length: u32,
    /// The digest that the chunk had when it was stored. The blocks' checksums tie its bytes to this.
    pub(crate) digest: Option<Digest>,
    pub(crate) checksums: Bytes,
    data_at: usize,
}

impl<'a> Envelope<'a> {
    pub(crate) fn open(stored: Backing<'a>, id: ChunkId) -> Result<Self, Error> {
        let intact = |holds: bool| if holds { Ok(()) } else { Err(Error::Corrupt(id)) };
        let start = stored.read(id, 0..DIGEST_AT, Buffer::default())?;
        let (prefix, length) = start.split_at(PREFIX_BYTES);
        let length = length.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
        intact(self::id(prefix) == Some(id) && length <= MAX_CHUNK_BYTES)?;

        let digest_bytes = if prefix[MAGIC.len()] == 1 { 0 } else { size_of::<Digest>() };
        let checksums_at = DIGEST_AT + digest_bytes;
        let checksums_end = checksums_at + 4 * length.div_ceil(BLOCK_BYTES);
        let header = stored.read(id, 0..checksums_end + 4, Buffer::default())?;
        intact(checksum(&header[..checksums_end]) == header[checksums_end..])?;
        let digest = header[DIGEST_AT..checksums_at].try_into().ok();
        Ok(Self {
            stored,
            id,
            length: length as u32,
            digest: digest.map(|bytes| Digest(u128::from_be_bytes(bytes))),
            checksums: header.slice(checksums_at..checksums_end),
            data_at: header.len(),
        })
    }

    /// Checks only the blocks that `range` lies in.
    pub(crate) fn read(&self, range: Range<u32>, buffer: Buffer) -> Result<Bytes, Error> {
        if range.start > range.end || range.end > self.length {
            return Err(Error::OutOfRange(self.id));
        }
        let wanted = range.start as usize..range.end as usize;
        let first_block = wanted.start / BLOCK_BYTES;
        let start = first_block * BLOCK_BYTES;
        let end = wanted.end.next_multiple_of(BLOCK_BYTES).min(self.length as usize);
        let blocks = self.stored.read(self.id, self.data_at + start..self.data_at + end, buffer)?;
        let expected = self.checksums.chunks(4).skip(first_block);
        if blocks.chunks(BLOCK_BYTES).zip(expected).any(|(block, sum)| checksum(block) != sum) {
            return Err(Error::Corrupt(self.id));
        }
        Ok(blocks.slice(wanted.start - start..wanted.end - start))
    }

    pub(crate) fn read_all(&self) -> Result<Bytes, Error> {
        self.read(0..self.length, Buffer::default())
    }
}

pub(crate) fn header(id: ChunkId, digest: Digest, data: &[u8]) -> Vec<u8> {
    let length = (data.len() as u32).to_be_bytes();
    let mut header = [&MAGIC[..], &[FORMAT], &id.to_bytes(), &length, &digest.to_bytes()].concat();
    header.extend(data.chunks(BLOCK_BYTES).flat_map(checksum));
    header.extend(checksum(&header));
    header
}

pub(crate) fn id(prefix: &[u8]) -> Option<ChunkId> {
    match prefix.strip_prefix(MAGIC)? {
        [1 | FORMAT, id @ ..] => ChunkId::from_bytes(id),
        _ => None,
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_be_bytes()
}
