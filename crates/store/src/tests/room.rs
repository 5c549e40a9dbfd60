//! Giving room back to the disk.

use super::*;

#[test]
fn the_room_of_deleted_small_chunks_goes_back_to_the_disk_even_after_a_restart() {
    for restarts in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let on_disk = || fs::metadata(folder.path().join("small.redb")).unwrap().blocks() * 512;
        let (mut store, bytes, digest) = (open(&folder), data(30_000), digest(30_000));
        store.put_all((0..1000).map(|index| (id(index), digest, &bytes[..]))).unwrap();
        assert_eq!(store.compact().unwrap(), 0);
        let (kept, deleted): (Vec<_>, Vec<_>) =
            (0..1000).map(id).partition(|id| id.write.sequence.is_multiple_of(10));
        store.delete(&deleted).unwrap();
        if restarts {
            drop(store);
            store = open(&folder);
        }
        assert!(on_disk() > 20_000_000);
        assert!(store.compact().unwrap() > 0);
        assert!(on_disk() < 5_000_000, "{} bytes", on_disk());
        kept.into_iter().for_each(|id| store.verify(id, digest).unwrap());
    }
}

#[test]
fn a_new_folder_can_be_left_bare_but_one_with_a_chunk_cannot() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    store.put(id(1), b"kept").unwrap();
    store.remove_if_empty().unwrap();
    assert_eq!(store.delete(&[id(1)]).unwrap(), 60);
    store.remove_if_empty().unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
