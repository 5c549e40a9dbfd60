//! Commands and queries, on a catalog in a temporary folder.

use isobar_types::*;

use crate::*;

mod rollback;

/// A catalog with the bucket `b` and nodes 1 and 2 at `east`, 3 at `west` and 4 at `north`.
struct Fixture {
    catalog: Catalog,
    _folder: tempfile::TempDir,
}

fn empty() -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    Fixture { catalog: Catalog::open(&folder.path().join("catalog")).unwrap(), _folder: folder }
}

fn fixture() -> Fixture {
    let fixture = empty();
    for (number, site) in (1..).zip(["east", "east", "west", "north"]) {
        fixture.run(join(number, &format!("n{number}"), site)).unwrap();
    }
    fixture
        .run(Command::CreateBucket(
            "b".parse().unwrap(),
            RulesChange::default(),
            Default::default(),
        ))
        .unwrap();
    fixture
}

impl Fixture {
    fn run(&self, command: Command) -> Outcome {
        let command = Command::decode(&command.encode().unwrap()).unwrap();
        self.catalog.apply(vec![command], vec![]).unwrap().remove(0).outcome
    }

    fn view(&self) -> View {
        self.catalog.view().unwrap()
    }

    fn version(&self) -> Option<WriteId> {
        self.view().file(&path()).unwrap().map(|file| file.version)
    }

    fn holders(&self, write: WriteId) -> Vec<u32> {
        self.view().chunks(write).unwrap()[0].holders.iter().map(|node| node.0).collect()
    }

    fn is_garbage(&self, holder: u32, write: WriteId) -> bool {
        self.view().chunk_status(NodeId(holder), chunk(write)).unwrap() == ChunkStatus::Garbage
    }
}

fn join(disk: u64, name: &str, site: &str) -> Command {
    let (name, site) = (name.parse().unwrap(), site.parse().unwrap());
    Command::Join {
        founding: ClusterId(7),
        has_been_member: false,
        disk: DiskId(disk),
        name,
        site,
        address: String::new(),
        folder: None,
    }
}

fn label(text: &str) -> Label {
    text.parse().unwrap()
}

fn dead(node: u32) -> Command {
    Command::DeclareDead { session: write(node, 0).session, silent_seconds: 10.0 }
}

fn path() -> FilePath {
    "b/key".parse().unwrap()
}

fn write(node: u32, sequence: u64) -> WriteId {
    WriteId { session: Session { node: NodeId(node), number: 1 }, sequence }
}

fn chunk(write: WriteId) -> ChunkId {
    ChunkId { write, offset: 0 }
}

fn put(id: WriteId, holders: &[u32]) -> Command {
    let holders: Vec<_> = holders.iter().copied().map(NodeId).collect();
    let target = Target { copies: vec![Split::weighted(holders[0], [])] };
    let file = File {
        path: path(),
        version: id,
        size: 5,
        modified_unix_ms: 0,
        metadata: Default::default(),
    };
    let chunks = vec![Chunk {
        id: chunk(id),
        length: 5,
        digest: Digest(1),
        holders,
        damaged: false,
        guests: Vec::new(),
    }];
    Command::Write(
        id,
        Change::Put { file, chunks, target, condition: Default::default(), receipts: Vec::new() },
    )
}

fn settle(node: u32, below: u64, pending: &[u64]) -> Command {
    Command::Settle(
        write(node, 0).session,
        SettledWrites { below, pending: pending.iter().copied().collect() },
    )
}

#[test]
fn a_repeated_put_does_not_bring_back_a_deleted_file() {
    let catalog = fixture();
    catalog.run(put(write(1, 0), &[1, 3])).unwrap();
    catalog.run(Command::Write(write(2, 0), Change::Delete(path()))).unwrap();
    assert_eq!(catalog.run(put(write(1, 0), &[1, 3])), Ok(Done::Changed));
    catalog.run(settle(1, 1, &[])).unwrap();
    assert_eq!(catalog.run(put(write(1, 0), &[1, 3])), Err(Refusal::WriteClosed));
    assert_eq!(catalog.version(), None);
    assert_eq!(catalog.view().groups(None, 9).unwrap(), []);
}

#[test]
fn a_repeated_delete_spares_a_later_put_and_keeps_its_answer() {
    let catalog = fixture();
    let delete = Command::Write(write(2, 0), Change::Delete(path()));
    assert_eq!(catalog.run(delete.clone()), Err(Refusal::NoFile(path())));
    catalog.run(put(write(1, 0), &[1, 3])).unwrap();
    assert_eq!(catalog.run(delete), Err(Refusal::NoFile(path())));
    assert_eq!(catalog.version(), Some(write(1, 0)));
}

#[test]
fn a_put_on_too_few_nodes_is_refused() {
    assert_eq!(fixture().run(put(write(1, 0), &[3, 3])), Err(Refusal::TooFewCopies(2)));
}

#[test]
fn a_chunk_is_garbage_only_once_its_write_can_no_longer_commit() {
    let catalog = fixture();
    catalog.run(settle(1, 3, &[1, 2])).unwrap();
    assert_eq!(
        [0, 1, 2, 3].map(|sequence| catalog.is_garbage(3, write(1, sequence))),
        [true, false, false, false]
    );

    catalog.run(settle(1, 3, &[2])).unwrap();
    catalog.run(settle(1, 2, &[0, 1])).unwrap();
    assert!(catalog.is_garbage(3, write(1, 1)), "a late report reopened a write");
    assert_eq!(catalog.run(put(write(1, 1), &[1, 3])), Err(Refusal::WriteClosed));

    catalog.run(put(write(1, 2), &[1, 3])).unwrap();
    catalog.run(dead(1)).unwrap();
    assert!(catalog.is_garbage(3, write(1, 3)) && catalog.is_garbage(4, write(1, 2)));
    assert!(!catalog.is_garbage(3, write(1, 2)));
    assert_eq!(catalog.run(put(write(1, 3), &[1, 3])), Err(Refusal::WriteClosed));
}

#[test]
fn a_catalog_that_never_knew_the_writer_calls_nothing_garbage() {
    assert!(!empty().is_garbage(1, write(1, 0)));
    let later = WriteId { session: Session { node: NodeId(1), number: 2 }, sequence: 0 };
    assert!(!fixture().is_garbage(1, later));
}

#[test]
fn a_holder_is_released_only_if_enough_live_copies_and_sites_remain() {
    let (catalog, file) = (fixture(), write(1, 0));
    let release = |node| catalog.run(Command::Release(vec![(NodeId(node), chunk(file))])).unwrap();
    let hold = |node, replaces| {
        let pulled = PulledChunk { chunk: chunk(file), replaces: Some(NodeId(replaces)) };
        catalog.run(Command::Write(write(node, 0), Change::AddPulled(vec![pulled]))).unwrap()
    };
    catalog.run(put(file, &[1, 3])).unwrap();
    release(3);
    assert_eq!(catalog.holders(file), [1, 3]);
    hold(2, 3);
    assert_eq!(catalog.holders(file), [1, 3, 2], "both copies would be in one site");
    hold(4, 3);
    assert_eq!(catalog.holders(file), [1, 2, 4]);
    catalog.run(dead(2)).unwrap();
    release(1);
    assert_eq!(catalog.holders(file), [1, 2, 4], "a dead holder counted as a copy");
    assert_eq!(catalog.view().cluster_state().unwrap().moved_bytes, 10);
}

#[test]
fn the_last_holder_of_a_damaged_chunk_stays_listed() {
    let (catalog, file) = (fixture(), write(2, 0));
    catalog.run(put(file, &[1, 3])).unwrap();
    for node in [1, 3] {
        catalog.run(Command::Write(write(node, 0), Change::ReportLost(vec![chunk(file)]))).unwrap();
    }
    assert_eq!(catalog.holders(file), [3]);
}

#[test]
fn a_target_changes_only_from_the_revision_that_was_read_and_outlives_a_replacement() {
    let catalog = fixture();
    catalog.run(put(write(1, 0), &[1, 3])).unwrap();
    let group = catalog.view().groups(None, 1).unwrap().remove(0);
    let target = Target { copies: vec![Split::weighted(NodeId(4), [])] };
    let note = DecisionRecord { unix_ms: 0, placement: String::new(), reason: String::new() };
    let retarget = Command::Retarget {
        group: group.name.clone(),
        revision: group.revision,
        target: target.clone(),
        note,
    };
    assert_eq!(catalog.run(retarget.clone()), Ok(Done::Changed));
    assert_eq!(catalog.run(retarget), Err(Refusal::StaleTarget));
    catalog.run(put(write(1, 1), &[1, 3])).unwrap();
    let group = catalog.view().group(&group.name).unwrap().unwrap();
    assert_eq!((group.files, group.bytes, group.target), (1, 5, target));
}

#[test]
fn a_wiped_disk_joins_as_a_new_holder() {
    let catalog = fixture();
    let session = Session { node: NodeId(5), number: 1 };
    assert_eq!(catalog.run(join(99, "n1", "east")), Ok(Done::Joined(ClusterId(7), session)));
    assert!(!catalog.view().node(NodeId(1)).unwrap().unwrap().up);
    assert_eq!(Rules::default().eligible_nodes(&catalog.view().nodes().unwrap()), 4);
    assert_eq!(catalog.view().histories().unwrap()[&FailureDomain::Node(label("n1"))].losses, 1);
}

#[test]
fn contradictory_rules_are_refused() {
    let set = |min_copies, max_copies| {
        fixture().run(Command::SetBucket(
            "b".parse().unwrap(),
            RulesChange { min_copies, max_copies, ..RulesChange::default() },
        ))
    };
    assert_eq!(set(Some(3), Some(2)), Err(Refusal::MinimumAboveMaximum { minimum: 3, maximum: 2 }));
    assert_eq!(set(Some(5), None), Err(Refusal::TooFewNodes { copies: 5, nodes: 4 }));
    assert_eq!(set(None, Some(0)), Err(Refusal::CopiesOutOfRange));
    assert_eq!(set(None, Some(1)), Ok(Done::Changed));
}

#[test]
fn a_snapshot_carries_every_record_and_a_cut_one_changes_nothing() {
    let (source, copy) = (fixture(), empty());
    source.run(put(write(1, 0), &[1, 3])).unwrap();
    let mut snapshot = Vec::new();
    source.view().export(&mut snapshot).unwrap();

    assert!(copy.catalog.import(&mut &snapshot[..snapshot.len() - 9]).is_err());
    assert_eq!(copy.view().nodes().unwrap(), []);
    copy.catalog.import(&mut &snapshot[..]).unwrap();
    let mut again = Vec::new();
    copy.view().export(&mut again).unwrap();
    assert_eq!((again, copy.holders(write(1, 0))), (snapshot, vec![1, 3]));
}

#[test]
fn a_node_is_removed_only_when_empty_and_can_then_neither_join_nor_be_listed() {
    let (catalog, file) = (fixture(), write(1, 0));
    catalog.run(put(file, &[3, 1])).unwrap();
    let usage = |node| {
        catalog
            .view()
            .usage()
            .unwrap()
            .get(&NodeId(node))
            .map(|usage| (usage.held_bytes, usage.assigned_bytes))
    };
    assert_eq!([usage(1), usage(3)], [Some((5, 0)), Some((5, 5))]);
    catalog.run(Command::SetDraining(label("n3"), true)).unwrap();
    assert_eq!(catalog.run(Command::Remove(label("n3"))), Err(Refusal::NodeNotEmpty(label("n3"))));

    let pulled = PulledChunk { chunk: chunk(file), replaces: Some(NodeId(3)) };
    catalog.run(Command::Write(write(2, 0), Change::AddPulled(vec![pulled]))).unwrap();
    assert_eq!(catalog.holders(file), [1, 2], "a site that is being emptied need not be kept");
    catalog.run(Command::Remove(label("n3"))).unwrap();
    assert_eq!(catalog.run(join(3, "n3", "west")), Err(Refusal::Removed));
    assert_eq!(catalog.run(put(write(1, 1), &[1, 3])), Err(Refusal::TooFewCopies(2)));

    catalog.run(Command::Write(write(1, 2), Change::Delete(path()))).unwrap();
    assert_eq!([usage(1), usage(2), usage(3)], [Some((0, 0)); 3]);
}

#[test]
fn a_site_is_down_only_while_all_its_nodes_are_and_a_reboot_is_no_outage() {
    let catalog = fixture();
    let elapse = |seconds| Command::Elapse { seconds, pulled_bytes: 0, pulling_seconds: 0.0 };
    for command in [
        elapse(110.0),
        dead(1),
        elapse(50.0),
        dead(2),
        elapse(40.0),
        join(1, "n1", "east"),
        join(3, "n3", "west"),
    ] {
        catalog.run(command).unwrap();
    }
    let histories = catalog.view().histories().unwrap();
    let summary = |domain| {
        let history: History = histories[&domain];
        (
            history.up_seconds,
            history.outages,
            history.log_outage_seconds.exp().round(),
            history.down_seconds,
        )
    };
    assert_eq!(summary(FailureDomain::Node(label("n1"))), (100.0, 1, 100.0, None));
    assert_eq!(summary(FailureDomain::Node(label("n2"))), (150.0, 1, 1.0, Some(50.0)));
    assert_eq!(summary(FailureDomain::Site(label("east"))), (150.0, 1, 50.0, None));
    assert_eq!(summary(FailureDomain::Node(label("n3"))), (200.0, 0, 1.0, None));
}

#[test]
fn snapshots_of_earlier_formats_still_open() {
    let source = fixture();
    source.run(put(write(1, 0), &[1, 3])).unwrap();
    let mut snapshot = Vec::new();
    source.view().export(&mut snapshot).unwrap();
    for (format, newer_tables) in [(1, 4), (2, 1)] {
        // Without the checksum, and the end marks of the newer tables.
        let tables = &snapshot[1..snapshot.len() - 4 - newer_tables * 4];
        let (old, copy) =
            ([&[format], tables, &crc32fast::hash(tables).to_be_bytes()].concat(), empty());
        copy.catalog.import(&mut &old[..]).unwrap();
        assert_eq!(copy.holders(write(1, 0)), [1, 3]);
    }
}

#[test]
fn a_mangled_snapshot_is_never_taken_for_a_sound_one() {
    let (source, mut random) = (fixture(), fastrand::Rng::with_seed(1));
    source.run(put(write(1, 0), &[1, 3])).unwrap();
    let mut sound = Vec::new();
    source.view().export(&mut sound).unwrap();
    assert!(Catalog::check_export(&mut &sound[..]).is_ok());
    for _ in 0..std::env::var("ISOBAR_SEEDS").map_or(5000, |text| text.parse().unwrap()) {
        let (mut mangled, at) = (sound.clone(), random.usize(..sound.len()));
        match random.u8(..4) {
            0 => mangled.truncate(at),
            1 => mangled.insert(at, random.u8(..)),
            2 => drop(mangled.remove(at)),
            _ => mangled[at] ^= random.u8(1..),
        }
        assert!(mangled.starts_with(&sound) || Catalog::check_export(&mut &mangled[..]).is_err());
    }
}

#[test]
fn a_guest_leaves_only_if_it_is_spare_and_nobody_else_can_be_evicted() {
    let (catalog, file) = (fixture(), write(1, 0));
    let change = |node, sequence, change: fn(Vec<ChunkId>) -> Change| {
        catalog.run(Command::Write(write(node, sequence), change(vec![chunk(file)]))).unwrap();
        catalog.holders(file)
    };
    catalog.run(put(file, &[1, 3])).unwrap();
    assert_eq!(change(4, 0, Change::AddGuests), [1, 3, 4]);
    assert_eq!(change(3, 0, Change::EvictGuests), [1, 3, 4]);
    assert_eq!(change(4, 1, Change::EvictGuests), [1, 3]);
    assert!(catalog.is_garbage(4, file));

    change(4, 2, Change::AddGuests);
    catalog.run(dead(3)).unwrap();
    assert!(change(4, 3, Change::EvictGuests).contains(&4));
    assert_eq!(catalog.view().chunks(file).unwrap()[0].guests, []);
}
