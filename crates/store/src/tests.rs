//! The store on a real disk: reopening, damage and capacity.

use std::{fs, path::PathBuf};

use isobar_types::{NodeId, Session, WriteId};

use super::*;
use crate::folder::shard;

mod formats;
mod room;

fn id(sequence: u64) -> ChunkId {
    ChunkId {
        write: WriteId { session: Session { node: NodeId(1), number: 1 }, sequence },
        offset: 0,
    }
}

fn data(length: u32) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

fn digest(length: u32) -> Digest {
    Digest::of(&data(length))
}

fn open(folder: &tempfile::TempDir) -> Store {
    Store::open(folder.path(), None).unwrap().0
}

fn file_of(folder: &tempfile::TempDir, id: ChunkId) -> PathBuf {
    folder.path().join(format!("chunks/{:02x}/{id}", shard(id)))
}

#[test]
fn chunks_of_both_kinds_survive_reopening_and_read_back_in_any_range() {
    let folder = tempfile::tempdir().unwrap();
    let lengths = [1, 16_384, 32_767, 32_768, 100_000];
    let store = open(&folder);
    for length in lengths.into_iter().chain(lengths) {
        store.put(id(length.into()), &data(length)).unwrap();
    }
    let used_bytes = store.used_bytes();
    drop(store);

    let store = open(&folder);
    assert_eq!(store.used_bytes(), used_bytes);
    for length in lengths {
        for range in [0..length, 0..0, length..length, length / 3..length / 2, length - 1..length] {
            let expected = &data(length)[range.start as usize..range.end as usize];
            assert_eq!(store.read(id(length.into()), digest(length), range).unwrap(), expected);
        }
        assert!(matches!(
            store.read(id(length.into()), digest(length), 0..length + 1),
            Err(Error::OutOfRange(_))
        ));
    }
    let listed: Vec<_> = (0..=255).flat_map(|shard| store.list(shard).unwrap()).collect();
    assert_eq!(listed.len(), lengths.len());
    store.delete(&listed).unwrap();
    assert_eq!(store.used_bytes(), 0);
    assert!(matches!(store.verify(id(1), digest(1)), Err(Error::Missing(_))));
}

#[test]
fn chunks_put_together_take_the_same_room_and_the_small_ones_fit_all_or_none() {
    let chunks = [1, 20_000, 100_000].map(|length| (id(length.into()), data(length)));
    let all = || chunks.iter().map(|(id, data)| (*id, Digest::of(data), data.as_slice()));
    let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let (singly, together) = (open(&folders[0]), open(&folders[1]));
    all().for_each(|(id, _, data)| singly.put(id, data).unwrap());
    together.put_all(all().chain(all())).unwrap();
    assert_eq!(together.used_bytes(), singly.used_bytes());
    all().for_each(|(id, digest, data)| {
        assert_eq!(together.read(id, digest, 0..data.len() as u32).unwrap(), data)
    });

    let too_small = Store::open(folders[2].path(), Some(10_000)).unwrap().0;
    assert!(matches!(too_small.put_all(all().take(2)), Err(Error::Full)));
    assert_eq!(too_small.used_bytes(), 0);
}

#[test]
fn a_flipped_cut_or_misplaced_file_is_never_served() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    store.put(id(1), &data(40_000)).unwrap();
    let intact = fs::read(file_of(&folder, id(1))).unwrap();
    for position in (0..80).chain([20_000, intact.len() - 1]) {
        let mut flipped = intact.clone();
        flipped[position] ^= 1;
        for damaged in [&flipped[..], &intact[..position]] {
            fs::write(file_of(&folder, id(1)), damaged).unwrap();
            assert!(
                matches!(store.verify(id(1), digest(40_000)), Err(Error::Corrupt(_))),
                "damage at {position}"
            );
        }
    }
    assert_eq!(
        store.read(id(1), digest(40_000), 0..100).unwrap(),
        data(100),
        "a short read touches only its own block"
    );
    fs::write(file_of(&folder, id(2)), intact).unwrap();
    assert!(matches!(store.verify(id(2), digest(40_000)), Err(Error::Corrupt(_))));
}

#[test]
fn concurrent_writes_fill_the_capacity_and_no_more() {
    let folder = tempfile::tempdir().unwrap();
    let store = &Store::open(folder.path(), Some(11_000)).unwrap().0;
    let stored = std::thread::scope(|scope| {
        let puts: Vec<_> =
            (0..32).map(|index| scope.spawn(move || store.put(id(index), &data(1000)))).collect();
        puts.into_iter().filter_map(|put| put.join().unwrap().ok()).count()
    });
    assert_eq!(stored, 10);
    assert_eq!((0..32).filter(|&index| store.verify(id(index), digest(1000)).is_ok()).count(), 10);
    assert!(matches!(store.put(id(99), &data(1000)), Err(Error::Full)));
}

#[test]
fn a_folder_that_is_in_use_incomplete_or_newer_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = || Store::open(folder.path(), None).err().unwrap();
    let store = open(&folder);
    store.put(id(1), &data(40_000)).unwrap();
    assert!(matches!(refusal(), Error::InUse));
    drop(store);

    fs::remove_file(folder.path().join("small.redb")).unwrap();
    assert!(matches!(refusal(), Error::Incomplete("small.redb")));
    fs::write(folder.path().join("identity.json"), r#"{"format": 3}"#).unwrap();
    assert!(matches!(refusal(), Error::Format(3)));
    fs::remove_file(folder.path().join("identity.json")).unwrap();
    assert!(matches!(refusal(), Error::Incomplete("identity.json")));
}

#[test]
fn a_capacity_beyond_the_disk_is_not_believed() {
    let folder = tempfile::tempdir().unwrap();
    let disk = rustix::fs::statvfs(folder.path()).unwrap();
    let store = Store::open(folder.path(), Some(u64::MAX)).unwrap().0;
    assert!(store.free_bytes().unwrap() < disk.f_blocks * disk.f_frsize);
}

/// Flips a bit in every place where the database has these bytes.
fn corrupt_database(folder: &tempfile::TempDir, bytes: &[u8]) {
    let path = folder.path().join("small.redb");
    let mut stored = fs::read(&path).unwrap();
    while let Some(position) = stored.windows(bytes.len()).position(|window| window == bytes) {
        stored[position] ^= 1;
    }
    fs::write(path, stored).unwrap();
}

#[test]
fn a_damaged_database_is_set_aside_and_gives_up_its_sound_chunks() {
    let folder = tempfile::tempdir().unwrap();
    // There are enough for many to lie across the blocks in which the file is searched.
    let chunks: Vec<_> = (0..3000).map(|index| (id(index), data(index as u32 % 90))).collect();
    let store = open(&folder);
    store
        .put_all(chunks.iter().map(|(id, data)| (*id, Digest::of(data), data.as_slice())))
        .unwrap();
    store.put(id(3000), &data(32_767)).unwrap();
    store.put(id(3001), b"doomed").unwrap();
    drop(store);
    corrupt_database(&folder, b"doomed");
    drop(open(&folder));
    // This is what a crash leaves between setting one database aside and making the next.
    fs::remove_file(folder.path().join("small.redb")).unwrap();

    let store = open(&folder);
    assert!(store.has_only(|_| false).unwrap());
    let database = store.damaged_database().unwrap().unwrap();
    assert_eq!(database.list(), Vec::from_iter((0..=3001).map(id)));
    for (id, data) in chunks.into_iter().chain([(id(3000), data(32_767))]) {
        assert!(database.candidates(id).unwrap().contains(&data.into()), "{id}");
    }
    assert!(database.candidates(id(3001)).unwrap().is_empty());

    store.put(id(1), b"doomed too").unwrap();
    drop(store);
    corrupt_database(&folder, b"doomed too");
    assert!(matches!(Store::open(folder.path(), None), Err(Error::DamagedAgain(_))));
    database.discard().unwrap();
    assert!(open(&folder).damaged_database().unwrap().is_some());
}

#[test]
fn no_flipped_bit_in_the_databases_header_keeps_a_chunk_from_being_had() {
    let folder = tempfile::tempdir().unwrap();
    open(&folder).put(id(1), b"kept").unwrap();
    let path = folder.path().join("small.redb");
    let intact = fs::read(&path).unwrap();
    for position in 0..320 {
        let mut flipped = intact.clone();
        flipped[position] ^= 1;
        fs::write(&path, flipped).unwrap();
        let store = open(&folder);
        if let Some(database) = store.damaged_database().unwrap() {
            assert!(database.candidates(id(1)).unwrap().contains(&"kept".into()), "at {position}");
            database.discard().unwrap();
        } else {
            assert_eq!(
                store.read(id(1), Digest::of(b"kept"), 0..4).unwrap(),
                "kept",
                "at {position}"
            );
        }
    }
}
