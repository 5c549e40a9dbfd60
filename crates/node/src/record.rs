//! A file as the read path knows it.

use std::ops::Range;

use isobar_types::{Chunk, File, GroupName, Part};

/// One version of a file, and where its chunks were when it was looked up.
pub struct Record {
    pub file: File,
    /// This is empty unless it was uploaded in parts.
    pub parts: Vec<Part>,
    pub(crate) group: GroupName,
    pub(crate) chunks: Vec<Chunk>,
    /// Where in the file each chunk ends.
    ends: Vec<u64>,
    /// This is set if the file is a guest here, or could become one.
    pub(crate) guest_cost: Option<GuestCost>,
}

/// What it would take to keep a file here as a guest, and to go without it.
#[derive(Clone, Copy)]
pub(crate) struct GuestCost {
    pub(crate) missing_bytes: u64,
    pub(crate) refetch_dollars: f64,
}

impl Record {
    pub(crate) fn new(file: File, parts: Vec<Part>, chunks: Vec<Chunk>) -> Self {
        let ends = chunks.iter().scan(0, |end, chunk| {
            *end += u64::from(chunk.length);
            Some(*end)
        });
        Self { group: file.group(), ends: ends.collect(), file, parts, chunks, guest_cost: None }
    }

    /// The indexes of the chunks that `range` touches.
    pub(crate) fn chunks_in(&self, range: &Range<u64>) -> Range<usize> {
        let first = self.ends.partition_point(|&end| end <= range.start);
        first..if range.is_empty() {
            first
        } else {
            self.ends.partition_point(|&end| end < range.end) + 1
        }
    }

    /// What `range` covers of a chunk that it touches.
    pub(crate) fn part_of(&self, index: usize, range: &Range<u64>) -> Range<u32> {
        let end = self.ends[index];
        let start = end - u64::from(self.chunks[index].length);
        (range.start.max(start) - start) as u32..(range.end.min(end) - start) as u32
    }

    /// Its size in memory, in units of about what one chunk takes.
    pub(crate) fn weight(&self) -> usize {
        let header_bytes: usize =
            self.file.metadata.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        4 + self.chunks.len() + self.parts.len() + header_bytes / 128
    }
}
