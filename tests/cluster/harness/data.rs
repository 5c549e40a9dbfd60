//! Making the contents of files, and damaging what is stored.

use std::{fs, path::Path};

pub(crate) const MIB: usize = 1 << 20;

/// Makes bytes that differ with the seed and at every offset.
pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_be_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Flips a bit wherever the file has these bytes, which it must.
pub(crate) fn corrupt_every(file: &Path, bytes: &[u8]) {
    let mut stored = fs::read(file).unwrap();
    let found = stored.windows(bytes.len()).enumerate().filter(|&(_, window)| window == bytes);
    let positions: Vec<_> = found.map(|(position, _)| position).collect();
    assert!(!positions.is_empty(), "they are not in {file:?}");
    positions.into_iter().for_each(|position| stored[position] ^= 1);
    fs::write(file, stored).unwrap();
}

/// Flips one bit, or flips it back.
pub(crate) fn corrupt(chunk: &Path) {
    let mut stored = fs::read(chunk).unwrap();
    stored[1000] ^= 1;
    fs::write(chunk, stored).unwrap();
}
