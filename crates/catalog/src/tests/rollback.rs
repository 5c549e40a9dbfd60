//! A catalog that has gone back in time, and nodes that may have.

use super::*;

const RECOVERY: Recovery = Recovery { unix_ms: 1, random: 0 };

impl Fixture {
    /// Has a node join again as this release's do, and gives the first write of its new session.
    fn rejoin(&self, node: u32, last_session: Option<Session>) -> WriteId {
        let Node { disk, name, site, address, .. } =
            self.view().node(NodeId(node)).unwrap().unwrap();
        let (founding, folder) = (ClusterId(7), Some(DataFolder { last_session, mount: None }));
        let join =
            Command::Join { founding, has_been_member: true, disk, name, site, address, folder };
        let Ok(Done::Joined(_, session)) = self.run(join) else { panic!("it was refused") };
        WriteId { session, sequence: 0 }
    }

    fn position(&self) -> Position {
        self.view().cluster_state().unwrap().position
    }

    fn copy(&self) -> Self {
        let (copy, mut snapshot) = (empty(), Vec::new());
        self.view().export(&mut snapshot).unwrap();
        copy.catalog.import(&mut &snapshot[..]).unwrap();
        copy
    }
}

fn verified(id: WriteId, has_set_aside: bool) -> Command {
    Command::Write(WriteId { sequence: 9, ..id }, Change::Reconciled { has_set_aside })
}

fn with_receipts(mut put: Command, sessions: &[Session]) -> Command {
    if let Command::Write(_, Change::Put { receipts, .. }) = &mut put {
        *receipts = sessions.to_vec();
    }
    put
}

#[test]
fn an_old_catalog_never_passes_for_the_newer_one_however_far_it_then_gets() {
    let catalog = fixture();
    catalog.run(Command::BeginEpoch(11)).unwrap();
    let (old, shared) = (catalog.copy(), catalog.position());
    catalog.run(Command::RequestScrub).unwrap();
    let in_same_epoch = catalog.position();
    catalog.run(Command::BeginEpoch(12)).unwrap();
    let seen = [shared, in_same_epoch, catalog.position()];

    let reached = |of: &Fixture| seen.map(|seen| of.view().has_reached(seen).unwrap());
    assert_eq!(reached(&old), [true, false, false]);
    old.run(Command::BeginEpoch(13)).unwrap();
    (0..10).for_each(|_| assert!(old.run(Command::RequestScrub).is_ok()));
    assert_eq!((reached(&catalog), reached(&old)), ([true; 3], [true, false, false]));
}

#[test]
fn after_a_rollback_nothing_is_garbage_until_its_holder_has_said_what_it_has() {
    let (catalog, file) = (fixture(), write(1, 0));
    catalog.run(put(file, &[1, 3])).unwrap();
    assert!(catalog.is_garbage(4, file));
    catalog.run(Command::NoteRollback(DiskId(4), RECOVERY)).unwrap();
    assert_eq!(
        catalog.run(Command::NoteRollback(DiskId(2), RECOVERY)),
        Err(Refusal::RollbackKnown)
    );
    assert!(!catalog.is_garbage(4, file) && !catalog.is_garbage(2, file));
    assert_eq!(catalog.run(put(write(1, 1), &[1, 3])), Err(Refusal::WriteClosed));

    for node in [1, 3] {
        catalog
            .run(Command::Write(catalog.rejoin(node, None), Change::ReportLost(vec![chunk(file)])))
            .unwrap();
    }
    catalog
        .run(Command::Write(catalog.rejoin(4, None), Change::ReportFound(vec![chunk(file)])))
        .unwrap();
    assert_eq!(catalog.holders(file), [4]);
    catalog.run(verified(catalog.rejoin(2, None), false)).unwrap();
    assert!(catalog.is_garbage(2, file));
}

#[test]
fn a_copy_on_a_node_that_has_just_joined_is_not_relied_on() {
    let (catalog, file) = (fixture(), write(2, 0));
    catalog.run(put(file, &[1, 3, 4])).unwrap();
    let release = || {
        catalog.run(Command::Release(vec![(NodeId(4), chunk(file))])).unwrap();
        catalog.holders(file)
    };
    let session = catalog.rejoin(1, None);
    assert_eq!(release(), [1, 3, 4]);
    catalog.run(verified(session, false)).unwrap();
    assert_eq!(release(), [1, 3]);
}

#[test]
fn a_session_that_the_catalog_has_forgotten_is_not_given_out_again() {
    let last = Session { node: NodeId(1), number: 40 };
    assert_eq!(fixture().rejoin(1, Some(last)).session.number, 41);
}

#[test]
fn what_is_set_aside_is_kept_for_its_time_from_the_comparison_and_a_restart_does_not_prolong_it() {
    let catalog = fixture();
    let elapse = |seconds| {
        catalog.run(Command::Elapse { seconds, pulled_bytes: 0, pulling_seconds: 0.0 }).unwrap();
        catalog.run(Command::FreeSetAside { kept_seconds: 100.0 }).unwrap();
        catalog.view().node(NodeId(1)).unwrap().unwrap().keeps_unknown_chunks()
    };
    catalog.run(Command::NoteRollback(DiskId(1), RECOVERY)).unwrap();
    assert!(elapse(500.0), "it has not been back yet");
    catalog.run(verified(catalog.rejoin(1, None), true)).unwrap();
    assert!(elapse(99.0));
    catalog.run(verified(catalog.rejoin(1, None), true)).unwrap();
    assert!(!elapse(1.0));
}

#[test]
fn a_write_is_refused_for_holders_that_are_outdated_and_may_then_offer_others() {
    let (catalog, file) = (fixture(), write(2, 0));
    let [one, three, four] = [1, 3, 4].map(|node| write(node, 0).session);
    let commit = |holders: &[Session]| {
        let nodes = Vec::from_iter(holders.iter().map(|holder| holder.node.0));
        catalog.run(with_receipts(put(file, &nodes), holders))
    };
    let forbid = RulesChange { forbid: [label("north")].into(), ..RulesChange::default() };
    catalog.run(Command::SetBucket("b".parse().unwrap(), forbid)).unwrap();
    let three_again = catalog.rejoin(3, None).session;
    for holders in [&[one, four][..], &[one, three], &[one]] {
        assert_eq!(commit(holders), Err(Refusal::HoldersOutdated));
    }
    assert!(!catalog.is_garbage(1, file));
    assert_eq!(commit(&[one, three_again]), Ok(Done::Changed));
}
