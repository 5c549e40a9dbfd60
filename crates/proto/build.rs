//! Generates the gRPC code with protox, so that no `protoc` is needed.

use std::{env, fs, path::Path};

/// The web page shows these, and what is in them, as JSON.
const SHOWN: [&str; 11] = [
    "Activity",
    "Assumptions",
    "BucketInfo",
    "ClusterStatus",
    "Controls",
    "CoordinatorStatus",
    "Explanation",
    "Location",
    "NodeStatus",
    "Reliability",
    "Rollback",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `proto` is a link to the top of the workspace, which `cargo package` follows.
    println!("cargo::rerun-if-changed=proto");
    let files = ["admin", "coordinator", "files", "peer", "raft"]
        .map(|name| format!("isobar/v1/{name}.proto"));
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_files(files)?;
    let descriptors = Path::new(&env::var("OUT_DIR")?).join("descriptors.bin");
    fs::write(descriptors, compiler.encode_file_descriptor_set())?;

    let builder = tonic_prost_build::configure()
        .bytes(".isobar.v1.Data.bytes")
        .bytes(".isobar.v1.Bundle.chunks")
        .bytes(".isobar.v1.StoreChunkRequest.data")
        .btree_map(".");
    let builder = SHOWN.iter().fold(builder, |builder, name| {
        builder.message_attribute(format!(".isobar.v1.{name}"), "#[derive(serde::Serialize)]")
    });
    Ok(builder.compile_fds(compiler.file_descriptor_set())?)
}
