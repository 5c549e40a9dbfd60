//! A put whose bytes arrive when the test says.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use super::process::{Process, Run};

/// Feeds a running put a part at a time. Dropping it kills the client.
pub(crate) struct Upload(Process);

impl Upload {
    /// `put` must read from standard input.
    pub(super) fn begin(mut put: Command) -> Self {
        Self(put.stdin(Stdio::piped()).stdout(Stdio::null()).start())
    }

    pub(crate) fn pid(&self) -> u32 {
        self.0.0.id()
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.0.0.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    /// Ends the input, and returns whether the put was acknowledged.
    pub(crate) fn try_finish(mut self) -> bool {
        drop(self.0.0.stdin.take());
        self.0.0.wait().unwrap().success()
    }

    #[track_caller]
    pub(crate) fn finish(self) {
        assert!(self.try_finish(), "the put failed");
    }
}
