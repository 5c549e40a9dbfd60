//! Runs of the binary.

use std::{
    io::Write,
    process::{Child, Command, Output, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

/// The binary, untouched by any settings in the developer's environment.
pub(crate) fn isobar(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isobar"));
    command.args(arguments).env_remove("RUST_LOG");
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"ISOBAR_"))
    {
        command.env_remove(name);
    }
    command
}

/// A process that is killed when this is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// A process that is frozen until this is dropped.
pub(crate) struct Stopped(u32);

impl Stopped {
    pub(crate) fn new(pid: u32) -> Self {
        signal(pid, Signal::STOP);
        Self(pid)
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        signal(self.0, Signal::CONT);
    }
}

pub(crate) trait Run {
    fn start(&mut self) -> Process;
    fn feed(&mut self, input: &[u8]) -> Output;

    /// Standard output.
    #[track_caller]
    fn succeeds(&mut self) -> Vec<u8> {
        let output = self.feed(b"");
        assert!(
            output.status.success(),
            "the command failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    #[track_caller]
    fn json(&mut self) -> Value {
        serde_json::from_slice(&self.succeeds()).unwrap()
    }

    /// Fails without a panic or a result, and with every one of `phrases` in its message.
    #[track_caller]
    fn fails_saying(&mut self, phrases: &[&str]) {
        let output = self.feed(b"");
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{output:?}"
        );
        assert!(
            phrases.iter().all(|phrase| message.contains(phrase)),
            "expected {phrases:?} in: {message}"
        );
    }
}

impl Run for Command {
    fn start(&mut self) -> Process {
        Process(self.spawn().unwrap())
    }

    fn feed(&mut self, input: &[u8]) -> Output {
        let mut child = self
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // A command that fails early stops reading, and its output says why.
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap()
    }
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// `None` once the process has ended.
pub(crate) fn peak_resident_mib(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib: u64 = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?
        .trim_end_matches("kB")
        .trim()
        .parse()
        .ok()?;
    Some(kib / 1024)
}
