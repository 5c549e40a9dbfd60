//! What is stored is read back only as it was, and only for whoever names its digest.

use isobar_types::Position;

use super::*;

/// A chunk as the first release stored it.
fn in_format_1(id: ChunkId, data: &[u8]) -> Vec<u8> {
    let sum = |bytes: &[u8]| crc32fast::hash(bytes).to_be_bytes();
    let mut stored = [&b"ISB\x01"[..], &id.to_bytes(), &(data.len() as u32).to_be_bytes()].concat();
    stored.extend(data.chunks(16 << 10).flat_map(sum));
    stored.extend(sum(&stored));
    [&stored, data].concat()
}

#[test]
fn other_bytes_under_the_same_id_are_never_served_from_disk_or_from_memory() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    for length in [10, 100_000] {
        let (id, other) = (id(length.into()), vec![7; length as usize]);
        store.put(id, &data(length)).unwrap();
        store.read_and_cache(id, digest(length), 0..5, Buffer::default()).unwrap();
        assert_eq!(store.read_from_cache(id, digest(length), 0..5).is_some(), length == 10);

        let wanted = Digest::of(&other);
        assert_eq!(store.read_from_cache(id, wanted, 0..5), None);
        assert!(matches!(store.read(id, wanted, 2..5), Err(Error::Mismatch(_))));
        assert!(matches!(store.verify(id, wanted), Err(Error::Mismatch(_))));
        store.put(id, &other).unwrap();
        assert_eq!(store.read_and_cache(id, wanted, 2..5, Buffer::default()).unwrap(), [7; 3][..]);
    }
}

#[test]
fn a_chunk_of_format_1_is_hashed_whole_before_any_range_of_it_is_served() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut other) = (open(&folder), data(100_000));
    other[99_999] ^= 1;
    for (bytes, is_right) in [(data(100_000), true), (other, false), (data(100_000), true)] {
        fs::write(file_of(&folder, id(1)), in_format_1(id(1), &bytes)).unwrap();
        match store.read(id(1), digest(100_000), 0..10) {
            Ok(read) => assert!(is_right && read == data(10)),
            Err(error) => assert!(!is_right && matches!(error, Error::Mismatch(_))),
        }
    }
}

#[test]
fn however_an_envelope_is_mangled_a_read_gives_the_right_bytes_or_none() {
    let mut random = fastrand::Rng::with_seed(1);
    let rounds = std::env::var("ISOBAR_SEEDS").map_or(3000, |text| text.parse().unwrap());
    let (digests, mut served) = (DigestCache::new(), 0);
    for _ in 0..rounds {
        let bytes = data(random.u32(..50_000));
        let (digest, length) = (Digest::of(&bytes), bytes.len() as u32);
        let mut stored = match random.bool() {
            true => in_format_1(id(1), &bytes),
            false => [envelope::header(id(1), digest, &bytes), bytes.clone()].concat(),
        };
        // Most changes go to the header, where they decide what is read next.
        let reach = if random.bool() { stored.len() } else { stored.len().min(70) };
        let at = random.usize(..reach);
        match random.u8(..4) {
            0 => stored.truncate(at),
            1 => stored.insert(at, random.u8(..)),
            2 => drop(stored.remove(at)),
            _ => stored[at] = random.u8(..),
        }
        let start = random.u32(..=length);
        let range = start..random.u32(start..=length);
        if let Ok(envelope) = Envelope::open(Backing::Memory(stored.into()), id(1))
            && digests.of(id(1), &envelope).is_ok_and(|found| found == digest)
            && let Ok(read) = envelope.read(range.clone(), Buffer::default())
        {
            assert_eq!(read, bytes[range.start as usize..range.end as usize]);
            served += 1;
        }
    }
    assert!((1..rounds / 2).contains(&served), "{served} reads were served");
}

#[test]
fn a_checkpoint_reads_back_and_a_damaged_one_counts_as_none() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    let checkpoint =
        Checkpoint { session: id(0).write.session, position: Position { epoch: !0, index: 7 } };
    assert_eq!(store.checkpoint(), None);
    store.set_checkpoint(checkpoint).unwrap();
    let path = folder.path().join("checkpoint");
    let intact = fs::read(&path).unwrap();
    for position in 0..intact.len() {
        let mut flipped = intact.clone();
        flipped[position] ^= 1;
        for damaged in [&flipped[..], &intact[..position], &[&intact[..], &[0]].concat()] {
            fs::write(&path, damaged).unwrap();
            assert_eq!(store.checkpoint(), None);
        }
        store.set_checkpoint(checkpoint).unwrap();
        assert_eq!(store.checkpoint(), Some(checkpoint));
    }
}

#[test]
fn a_folder_of_format_1_is_marked_so_that_its_own_release_refuses_it() {
    let folder = tempfile::tempdir().unwrap();
    let (_, made) = Store::open(folder.path(), None).unwrap();
    let path = folder.path().join("identity.json");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replace(r#""format": 2"#, r#""format": 1"#)).unwrap();
    assert_ne!(fs::read_to_string(&path).unwrap(), text);
    assert_eq!(Store::open(folder.path(), None).unwrap().1, made);
    assert_eq!(fs::read_to_string(&path).unwrap(), text);
}
