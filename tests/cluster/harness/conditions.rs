//! The conditions that many tests wait for.

use serde_json::Value;

use super::{cluster::Cluster, wait::eventually};

impl Cluster {
    #[track_caller]
    pub(crate) fn await_convergence(&self) -> Value {
        eventually("convergence", || self.status(), |status| status["converged"] == true)
    }

    #[track_caller]
    pub(crate) fn await_copies(&self, path: &str, copies: u32) {
        let what = format!("{path} to have {copies} copies");
        eventually(&what, || self.locate(path), |location| location.copies == copies);
    }

    /// Waits until the catalog lists all of a file on one node.
    #[track_caller]
    pub(crate) fn await_whole_copy(&self, path: &str, node: &str) {
        let what = format!("all of {path} to be on {node}");
        eventually(&what, || self.locate(path), |location| location.fraction(node) == 1.0);
    }

    /// Waits until `explain` names this kind of limit among those that bind a group.
    #[track_caller]
    pub(crate) fn await_limit(&self, path: &str, kind: &str) {
        let what = format!("the limit `{kind}` to bind {path}");
        eventually(&what, || self.limits(path), |limits| limits.iter().any(|limit| limit == kind));
    }

    /// Waits until a daemon has logged this message, and returns the first such line.
    #[track_caller]
    pub(crate) fn await_event(&self, daemon: &str, message: &str) -> Value {
        let what = format!("{daemon} to log `{message}`");
        eventually(&what, || self.events(daemon, message), |events| !events.is_empty()).remove(0)
    }

    /// Kills a node, and waits until it is declared dead. The coordinator needs `SOON_DEAD`.
    #[track_caller]
    pub(crate) fn kill_and_await_death(&self, name: &str) {
        self.kill(name);
        let is_dead = |node: &Value| node["name"] == name && node["health"] == "dead";
        eventually(
            &format!("{name} to be declared dead"),
            || self.status(),
            |status| status["nodes"].as_array().unwrap().iter().any(is_dead),
        );
    }
}
