//! What each crate may never depend on.
#![allow(clippy::unwrap_used)]

use std::process::Command;

const SOLVER: &str = "microlp";

/// Names the packages that a program which uses `package` compiles.
fn compiled_with(package: &str) -> Vec<String> {
    let output = Command::new(env!("CARGO"))
        .args(["tree", "--frozen", "--edges", "no-dev", "--prefix", "none", "--package", package])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    tree.lines().filter_map(|line| Some(line.split_once(' ')?.0.into())).collect()
}

#[track_caller]
fn check(package: &str, banned: &[&str]) {
    let (compiled, in_binary) = (compiled_with(package), compiled_with("isobar"));
    for name in banned.iter().map(ToString::to_string) {
        assert!(in_binary.contains(&name), "nothing uses {name}, so banning it proves nothing");
        assert!(
            !compiled.contains(&name),
            "{package} depends on {name}: see `cargo tree -p {package} -i {name}`"
        );
    }
}

#[test]
fn a_program_that_uses_the_client_compiles_neither_the_planner_nor_its_solver() {
    check("isobar-client", &["isobar-placement", "isobar-model", SOLVER]);
}

#[test]
fn the_daemons_do_not_depend_on_the_plan_command() {
    for daemon in ["isobar-node", "isobar-coordinator", "isobar-s3", "isobar-daemon"] {
        check(daemon, &["isobar-plan"]);
    }
}
