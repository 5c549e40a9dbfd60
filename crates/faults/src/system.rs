//! Running the system's tools, and waiting for conditions.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokio::{process::Command, time::sleep};

/// Runs a command whose words are separated by spaces.
pub(crate) async fn run(line: &str) -> Result<()> {
    let mut words = line.split_whitespace();
    let program = words.next().context("the command is empty")?;
    let output = Command::new(program).args(words).output().await;
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "`{line}`: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

/// Repeats `attempt` until it succeeds. Once `patience` has run out, its error stands.
pub(crate) async fn eventually<T>(
    patience: Duration,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let deadline = Instant::now() + patience;
    loop {
        match attempt().await {
            Err(_) if Instant::now() < deadline => sleep(patience / 200).await,
            outcome => return outcome,
        }
    }
}
