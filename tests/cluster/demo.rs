//! The README's first command.

use std::fs;

use crate::harness::*;

#[test]
fn the_demo_runs_every_step_on_the_users_folder() {
    let folder = scratch_folder();
    fs::write(folder.path().join("notes.txt"), "mine").unwrap();
    fs::write(folder.path().join("photo"), noise(1, 3 * MIB)).unwrap();
    let scratch = scratch_folder();
    let summary =
        isobar(&["demo", "--json"]).arg(folder.path()).env("TMPDIR", scratch.path()).json();

    let program_bytes = fs::metadata(env!("CARGO_BIN_EXE_isobar")).unwrap().len();
    assert_eq!(summary["verified_bytes"], 2 * program_bytes + 4 + 3 * MIB as u64);
    assert_eq!(summary["split"]["held"].as_object().unwrap().len(), 4);
    assert_eq!(summary["follow"]["held"]["overseas-1"], 1.0);
    assert!(
        summary["follow"]["before"]["p50_ms"].as_f64() >= Some(100.0),
        "the far reads did not cross the relay"
    );
    assert!(
        summary["repair"]["moved_bytes"].as_u64() > Some(0) && summary["repair"]["copies"] == 2
    );
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}
