//! The namespaces that the suite runs in.
//!
//! However the suite ends, the kernel then removes every process, mount and link that it made, and
//! none of its traffic can reach another host.

use std::{fs::File, io::Write, os::unix::process::CommandExt, process::Command};

use anyhow::{Context, Result};

use crate::{
    host::{Host, NODES, SCRATCH},
    system::run,
};

/// Runs in the new mount namespace, and starts the suite as the first process of a PID namespace.
const LAUNCH: &str = r#"
mount -t tmpfs scratch "$SCRATCH"
mkfifo "$SCRATCH/running"
setsid --fork bash -c "$THAW" </dev/null >/dev/null 2>&1
exec unshare --pid --kill-child "$@"
"#;

/// A process that is writing to a frozen file system cannot be killed, and would keep the namespaces
/// for good. So this waits outside the PID namespace until the suite's end of the pipe closes, and
/// then thaws every disk. The pause lets a freeze that was under way finish.
const THAW: &str = r#"
exec 3<>"$SCRATCH/running" 4<"$SCRATCH/running"
read -r -t 600 <&4
exec 3>&-
cat <&4
sleep 1
for disk in $DISKS; do fsfreeze --unfreeze "$disk"; done
"#;

/// Starts the suite again in new namespaces.
pub(crate) fn enter() -> Result<()> {
    let disks = NODES.map(Host::mount_point).join(" ");
    let error = Command::new("unshare")
        .envs([("SCRATCH", SCRATCH), ("THAW", THAW), ("DISKS", &disks)])
        .args(["--net", "--mount", "bash", "-ec", LAUNCH, "bash"])
        .arg(std::env::current_exe()?)
        .arg("--confined")
        .args(std::env::args_os().skip(1))
        .exec();
    Err(error).context("cannot run unshare")
}

/// Finishes the job from inside. The disks are thawed once the returned pipe is closed.
pub(crate) async fn set_up() -> Result<File> {
    let mut pipe = File::options().write(true).open(format!("{SCRATCH}/running"))?;
    pipe.write_all(b"\n")?;
    // `unshare --mount-proc` would make another mount namespace, and hide the disks from the thaw.
    run("mount -t proc proc /proc").await?;
    Ok(pipe)
}
