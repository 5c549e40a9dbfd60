//! Starting processes, and what the system knows of them.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

pub(crate) const MIB: f64 = (1 << 20) as f64;

const WAIT_LIMIT: Duration = Duration::from_mins(30);

/// A child process that is stopped when this is dropped.
pub(crate) struct Process(Child);

impl Process {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.with_context(|| format!("cannot start {:?}", command.get_program()))?))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = signal(self.id(), Signal::TERM);
        let _ = self.0.wait();
    }
}

pub(crate) fn signal(process: u32, signal: Signal) -> Result<()> {
    Ok(kill_process(Pid::from_raw(process as i32).context("no such process")?, signal)?)
}

pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let output =
        command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// `VmRSS` is what is resident now, and `VmHWM` the most that ever was.
pub(crate) fn memory_mib(process: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).context("no such field")?;
    Ok(line.trim_matches(|each: char| !each.is_ascii_digit()).parse::<f64>()? / 1024.0)
}

/// Returns the processor time of all of a process's threads, those that have ended too.
pub(crate) fn cpu_seconds(process: u32) -> Result<f64> {
    /// Linux counts in these whatever its own clock is.
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    let user_and_system =
        stat.rsplit_once(')').context("no name")?.1.split_whitespace().skip(11).take(2);
    Ok(user_and_system.map(str::parse::<f64>).sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

/// Returns the bytes that the file system has allocated to a file or a folder.
pub(crate) fn disk_bytes(path: &Path) -> Result<u64> {
    match fs::metadata(path)? {
        file if file.is_file() => Ok(512 * file.blocks()),
        _ => fs::read_dir(path)?.map(|entry| disk_bytes(&entry?.path())).sum(),
    }
}

/// Asks again and again until `attempt` succeeds.
pub(crate) async fn poll_until<T>(
    what: &str,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(_) if began.elapsed() < WAIT_LIMIT => {
                tokio::time::sleep(Duration::from_millis(100)).await
            }
            outcome => return outcome.with_context(|| format!("timed out waiting for {what}")),
        }
    }
}

pub(crate) async fn seconds_for<T>(work: impl Future<Output = Result<T>>) -> Result<f64> {
    let began = Instant::now();
    work.await.map(|_| began.elapsed().as_secs_f64())
}
