//! File contents that name the put which wrote them.

/// A version identifies what one put wrote. No two puts share a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Version {
    pub(crate) number: u32,
    pub(crate) size: u32,
}

impl Version {
    /// This many bytes at the start of a file say which version it is.
    pub(crate) const LABEL_BYTES: u32 = 8;

    pub(crate) fn contents(self) -> Vec<u8> {
        let label = u64::from(self.number) << 32 | u64::from(self.size);
        let mut bytes = vec![0; self.size as usize];
        let (head, tail) = bytes.split_at_mut(Self::LABEL_BYTES as usize);
        head.copy_from_slice(&label.to_be_bytes());
        fastrand::Rng::with_seed(label).fill(tail);
        bytes
    }

    pub(crate) fn from_label(bytes: &[u8]) -> Option<Self> {
        let label = u64::from_be_bytes(*bytes.first_chunk()?);
        Some(Self { number: (label >> 32) as u32, size: label as u32 })
    }

    /// Returns `None` unless `bytes` are the whole of one version, unchanged.
    pub(crate) fn recognise(bytes: &[u8]) -> Option<Self> {
        Self::from_label(bytes)
            .filter(|version| version.size as usize == bytes.len() && version.contents() == bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_and_unchanged_contents_are_recognised() {
        let version = Version { number: 7, size: 100 };
        let mut bytes = version.contents();
        assert_eq!(Version::recognise(&bytes), Some(version));
        assert_eq!(Version::recognise(&bytes[..99]), None);
        bytes[50] ^= 1;
        assert_eq!(Version::recognise(&bytes), None);
    }
}
