//! The log, the state machine and the snapshots, on disk.

use isobar_catalog::Command;
use isobar_proto::v1::Proposal;
use isobar_types::{ClusterId, DiskId};
use openraft::{
    CommittedLeaderId, EntryPayload, RaftSnapshotBuilder,
    storage::RaftStateMachine,
    testing::{StoreBuilder, Suite},
};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;

use super::{convert::*, log::Log, start::open, state_machine::StateMachine, types::*};

struct OnDisk;

impl StoreBuilder<Types, Log, StateMachine, TempDir> for OnDisk {
    async fn build(&self) -> Result<(TempDir, Log, StateMachine), StorageError> {
        let folder = tempfile::tempdir().unwrap();
        let (log, machine) = open(folder.path()).unwrap();
        Ok((folder, log, machine))
    }
}

fn join(checked_in_term: u64, logged_in_term: u64, index: u64) -> Entry {
    let (name, site) = (format!("n{index}").parse().unwrap(), "a".parse().unwrap());
    let command = Command::Join {
        founding: ClusterId(1),
        has_been_member: false,
        disk: DiskId(index),
        name,
        site,
        address: String::new(),
        folder: None,
    };
    let proposal = Proposal { term: checked_in_term, commands: vec![command.encode().unwrap()] };
    Entry {
        log_id: LogId::new(CommittedLeaderId::new(logged_in_term, 1), index),
        payload: EntryPayload::Normal(proposal),
    }
}

#[test]
fn the_storage_passes_openrafts_own_suite() {
    Suite::test_all(OnDisk).unwrap();
}

#[tokio::test]
async fn a_proposal_that_is_logged_in_a_later_term_is_void() {
    let (_folder, _, mut machine) = OnDisk.build().await.unwrap();
    let applied = machine.apply([join(1, 1, 1), join(1, 3, 2)]).await.unwrap();
    assert_eq!(applied.iter().map(Vec::len).collect::<Vec<_>>(), [1, 0]);
}

#[tokio::test]
async fn a_catalog_that_is_behind_its_snapshot_catches_up_but_a_lost_log_is_refused() {
    let (folder, log, mut machine) = OnDisk.build().await.unwrap();
    machine.apply([join(1, 1, 1), join(1, 1, 2)]).await.unwrap();
    machine.build_snapshot().await.unwrap();
    drop((log, machine));

    std::fs::remove_file(folder.path().join("catalog.redb")).unwrap();
    assert_eq!(open(folder.path()).unwrap().1.catalog().view().unwrap().nodes().unwrap().len(), 2);
    std::fs::remove_file(folder.path().join("log.redb")).unwrap();
    assert!(open(folder.path()).err().unwrap().to_string().contains("log.redb"));
}

#[tokio::test]
async fn a_snapshot_with_any_byte_wrong_is_not_taken_in() {
    let (folder, _, mut machine) = OnDisk.build().await.unwrap();
    machine.apply([join(1, 1, 1)]).await.unwrap();
    let meta = machine.build_snapshot().await.unwrap().meta;
    let sound = std::fs::read(folder.path().join("snapshot")).unwrap();

    let (folder, _, mut newcomer) = OnDisk.build().await.unwrap();
    let mut install = async |bytes: &[u8]| {
        let mut file = newcomer.begin_receiving_snapshot().await.unwrap();
        file.write_all(bytes).await.unwrap();
        newcomer.install_snapshot(&meta, file).await
    };
    for index in 0..sound.len() {
        let mut damaged = sound.clone();
        damaged[index] ^= 1;
        assert!(install(&damaged).await.is_err(), "byte {index}");
        assert!(!folder.path().join("snapshot").exists(), "byte {index}");
    }
    install(&sound).await.unwrap();
    assert_eq!(newcomer.catalog().view().unwrap().nodes().unwrap().len(), 1);
}
