//! What the clients saw, and whether some order of their operations explains it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    time::Duration,
};

use anyhow::{Result, bail};
use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

use crate::{host::Host, version::Version, violation::Violation};

const SEARCH_LIMIT: Duration = Duration::from_secs(60);

/// An action is what an operation did to its key, or found there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Put(Version),
    Delete,
    /// This is a get, or a delete that found nothing.
    Saw(Option<Version>),
}

/// An entry records one operation of a client. Its times count from the start of the run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) node: Host,
    pub(crate) action: Action,
    pub(crate) called: Duration,
    /// This is `None` if it failed or timed out, and so may take effect at any later time, or never.
    pub(crate) answered: Option<Duration>,
}

/// Records every operation of the run by key, and checks that they are linearizable.
#[derive(Default)]
pub(crate) struct History(BTreeMap<String, Vec<Entry>>);

impl History {
    pub(crate) fn record(&mut self, key: &str, entry: Entry) {
        self.0.entry(key.into()).or_default().push(entry);
    }

    pub(crate) fn keys(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    pub(crate) fn count(&self, include: impl Fn(&Entry) -> bool) -> usize {
        self.0.values().flatten().filter(|entry| include(entry)).count()
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (key, entries) in &self.0 {
            match check_operations_timeout(&operations(entries), SEARCH_LIMIT) {
                CheckResult::Ok => {}
                CheckResult::Illegal => bail!(Violation::NotLinearizable { key: key.clone() }),
                CheckResult::Unknown => {
                    bail!("the history of {key} is too complex to check in time")
                }
            }
        }
        Ok(())
    }
}

impl fmt::Display for History {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (key, entries) in &self.0 {
            for Entry { node, action, called, answered } in entries {
                writeln!(formatter, "{key} {called:.4?} {answered:.4?} {node} {action:?}")?;
            }
        }
        Ok(())
    }
}

/// Each unanswered write would double the search. Two reductions avoid that and change no result:
/// a put that nobody saw may as well never have happened, and since deletes are all alike, the
/// unanswered ones may as well take effect in the order of their calls.
fn operations(entries: &[Entry]) -> Vec<Operation<Register>> {
    let seen: BTreeSet<Version> = entries
        .iter()
        .filter_map(|entry| if let Action::Saw(version) = entry.action { version } else { None })
        .collect();
    let mut entries = entries.to_vec();
    entries.sort_by_key(|entry| entry.called);
    let mut turns = 0..;
    let operation = |Entry { action, called, answered, .. }| {
        let turn = match (action, answered) {
            (Action::Put(version), None) if !seen.contains(&version) => return None,
            (Action::Delete, None) => turns.next(),
            _ => None,
        };
        Some(Operation {
            client_id: None,
            call_time: called.as_nanos() as i64,
            return_time: answered.map_or(i64::MAX, |time: Duration| time.as_nanos() as i64),
            op: Step { action, turn },
            metadata: None,
        })
    };
    entries.into_iter().filter_map(operation).collect()
}

/// Models one key as it would be in a store that does one thing at a time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Register {
    version: Option<Version>,
    turns_taken: usize,
}

/// A step is an action as the checker applies it to a [`Register`].
#[derive(Clone, Debug)]
struct Step {
    action: Action,
    /// This is its place among the unanswered deletes.
    turn: Option<usize>,
}

impl Model for Register {
    type State = Self;
    type Op = Step;
    type Metadata = ();

    fn init() -> Self {
        Self::default()
    }

    fn step(state: &Self, step: &Step) -> (bool, Self) {
        let (is_possible, version) = match step.action {
            Action::Put(version) => (true, Some(version)),
            Action::Delete => (step.turn.is_none_or(|turn| turn == state.turns_taken), None),
            Action::Saw(version) => (version == state.version, version),
        };
        let turns_taken = state.turns_taken + usize::from(step.turn.is_some());
        (is_possible, Self { version, turns_taken })
    }
}

#[cfg(test)]
mod tests {
    use super::{Action::*, *};
    use crate::host::NODES;

    const OLD: Version = Version { number: 1, size: 8 };
    const NEW: Version = Version { number: 2, size: 8 };

    /// Each action comes after the one before, and is answered or not.
    fn is_legal(actions: &[(Action, bool)]) -> bool {
        let mut history = History::default();
        for (second, &(action, is_answered)) in (0..).zip(actions) {
            let called = Duration::from_secs(second);
            let answered = is_answered.then(|| called + Duration::from_millis(1));
            history.record("key", Entry { node: NODES[0], action, called, answered });
        }
        history.check().is_ok()
    }

    #[test]
    fn stale_reads_lost_writes_and_returning_files_are_illegal() {
        assert!(!is_legal(&[(Put(OLD), true), (Put(NEW), true), (Saw(Some(OLD)), true)]));
        assert!(!is_legal(&[(Put(OLD), true), (Saw(None), true)]));
        assert!(!is_legal(&[(Put(OLD), true), (Delete, true), (Saw(Some(OLD)), true)]));
    }

    #[test]
    fn an_unanswered_write_takes_effect_late_or_never_but_only_once() {
        for (write, effect) in [(Put(NEW), Some(NEW)), (Delete, None)] {
            let never = [(Put(OLD), true), (write, false), (Saw(Some(OLD)), true)];
            let late = [&never[..], &[(Saw(effect), true)]].concat();
            let twice = [&late[..], &[(Put(OLD), true), (Saw(effect), true)]].concat();
            assert!(is_legal(&never) && is_legal(&late) && !is_legal(&twice));
        }
    }
}
