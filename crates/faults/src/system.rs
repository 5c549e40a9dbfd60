//! Running the system's tools, and waiting for conditions.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokio::{process::Command, time::sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Runs a command whose words are separated by spaces.
pub(crate) async fn run(line: &str) -> Result<()> {
    let mut words = line.split_whitespace();
    let program = words.next().context("the command is empty")?;
    let output = Command::new(program).args(words).output().await;
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "`{line}`: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

/// Repeats `attempt` until it succeeds. Once `timeout` has passed, its error is returned.
pub(crate) async fn poll_until<T>(
    timeout: Duration,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let deadline = Instant::now() + timeout;
    loop {
        match attempt().await {
            Err(_) if Instant::now() < deadline => sleep(POLL_INTERVAL).await,
            outcome => return outcome,
        }
    }
}
