//! Generates the gRPC code with protox, so that no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `proto` is a link to the top of the workspace, which `cargo package` follows.
    println!("cargo::rerun-if-changed=proto");
    let files = ["admin", "coordinator", "files", "peer", "raft"]
        .map(|name| format!("isobar/v1/{name}.proto"));
    tonic_prost_build::configure()
        .bytes(".isobar.v1.Data.bytes")
        .bytes(".isobar.v1.StoreChunkRequest.data")
        .btree_map(".")
        .compile_fds(protox::compile(files, ["proto"])?)?;
    Ok(())
}
