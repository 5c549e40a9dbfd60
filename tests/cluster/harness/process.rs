//! Running the binary, and signalling and inspecting its processes.

use std::{
    fs,
    io::Write,
    process::{Child, Command, Output, Stdio},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::wait::{DEADLINE, eventually};

/// Returns a command for the binary, untouched by any settings in the developer's environment.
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

/// Kills its process when it is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Keeps a process stopped, with SIGSTOP, until it is dropped.
pub(crate) struct Frozen(u32);

impl Frozen {
    /// Returns once every thread has stopped, which takes a while on a busy machine.
    pub(crate) fn new(pid: u32) -> Self {
        signal(pid, Signal::STOP);
        let frozen = Self(pid);
        let are_stopped = |states: &Vec<char>| states.iter().all(|&state| state == 'T');
        eventually("the process to freeze", || thread_states(pid), are_stopped);
        frozen
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        // It may have been killed meanwhile.
        let _ = kill_process(to_pid(self.0), Signal::CONT);
    }
}

/// Adds to `Command` the ways in which a test runs one.
pub(crate) trait Run {
    fn start(&mut self) -> Process;

    /// Runs the command to its end, with `input` on its standard input.
    fn feed(&mut self, input: &[u8]) -> Output;

    /// Returns what the command printed on its standard output.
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

    /// The command must fail without a panic or a result, and say every one of `phrases`.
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
        // A daemon that should have refused to start would otherwise hold up the suite for ever.
        let (pid, (_running, ended)) = (child.id(), mpsc::channel::<()>());
        thread::spawn(move || {
            if ended.recv_timeout(3 * DEADLINE) == Err(RecvTimeoutError::Timeout) {
                signal(pid, Signal::KILL);
            }
        });
        // A command that fails early stops reading, and its output says why.
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap()
    }
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill_process(to_pid(pid), signal).unwrap();
}

fn to_pid(pid: u32) -> Pid {
    Pid::from_raw(pid as i32).unwrap()
}

/// A process keeps its files open, and locked, until its last thread has ended.
pub(super) fn has_ended(pid: u32) -> bool {
    matches!(thread_states(pid)[..], [] | ['Z'])
}

/// Returns the letter that Linux shows for each thread: `T` if it is stopped, and `Z` if it has ended.
fn thread_states(pid: u32) -> Vec<char> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let stats = threads.filter_map(|thread| fs::read_to_string(thread.path().join("stat")).ok());
    stats.filter_map(|stat| stat.rsplit_once(") ")?.1.chars().next()).collect()
}

pub(crate) fn peak_resident_mib(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() / 1024
}
