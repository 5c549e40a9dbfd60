//! The command, from a file to its output.

mod examples;
mod properties;
mod refusals;

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::models::Model;
use crate::{Args, print, solve};

fn examples_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/plan")
}

fn example(name: &str) -> String {
    std::fs::read_to_string(examples_folder().join(format!("{name}.toml"))).unwrap()
}

/// An example's name starts with its model's.
fn model_of(name: &str) -> Model {
    Model::from_str(name.split('-').next().unwrap(), false).unwrap()
}

/// What the command prints for `input`, or its error.
fn output(model: Model, input: &[u8], json: bool, plot: Option<PathBuf>) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let args = Args { model, file: folder.path().join("input"), json, plot };
    std::fs::write(&args.file, input).unwrap();
    let mut printed = Vec::new();
    print(&*solve(&args).map_err(|error| error.to_string())?, json, &mut printed).unwrap();
    Ok(String::from_utf8(printed).unwrap())
}

/// An example with each of the top-level lines in `changes` put in place of its own. A bare key
/// only removes.
fn edited(name: &str, changes: &str) -> String {
    let mut input: toml::Table = example(name).parse().unwrap();
    for change in changes.lines() {
        match change.parse::<toml::Table>() {
            Ok(entries) => input.extend(entries),
            Err(_) => assert!(input.remove(change).is_some(), "{name} has no {change}"),
        }
    }
    input.to_string()
}

fn answer(name: &str, changes: &str) -> serde_json::Value {
    let printed = output(model_of(name), edited(name, changes).as_bytes(), true, None);
    serde_json::from_str(&printed.unwrap()).unwrap()
}
