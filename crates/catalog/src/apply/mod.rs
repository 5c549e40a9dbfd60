//! The state machine. Every command checks first and writes after, so a refusal changes nothing.

mod buckets;
mod files;
mod groups;
mod holders;
mod keys;
mod nodes;
mod rollback;
mod sessions;
mod uploads;

use std::collections::BTreeMap;

use isobar_types::{Controls, NodeId};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Command, Done, Effects, Error, Outcome, Refusal, Totals, View, tables, transaction::Writer,
};

pub(crate) use self::rollback::{advance, recover};

struct Applier<'a, 't> {
    writer: &'a Writer<'t>,
    view: View<&'a Writer<'t>>,
    effects: Effects,
    /// Written once, at the end.
    usage: BTreeMap<NodeId, UsageChange>,
}

/// In bytes.
#[derive(Clone, Copy, Default)]
struct UsageChange {
    held: i64,
    assigned: i64,
    guest: i64,
}

/// Why a command ended early.
enum Stop {
    Refused(Refusal),
    Failed(Error),
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Step = Result<Done, Stop>;

pub(crate) fn run(writer: &Writer, command: Command) -> Result<(Outcome, Effects), Error> {
    let mut applier =
        Applier { writer, view: View(writer), effects: Effects::default(), usage: BTreeMap::new() };
    let step = match command {
        Command::Join { founding, has_been_member, disk, name, site, address, folder } => {
            applier.join(founding, has_been_member, (disk, folder), name, site, address)
        }
        Command::BeginEpoch(epoch) => applier.begin_epoch(epoch),
        Command::NoteRollback(disk, recovery) => applier.note_rollback(disk, recovery),
        Command::FreeSetAside { kept_seconds } => applier.free_set_aside(kept_seconds),
        Command::ReviseRules => applier.revise_rules().map(|()| Done::Changed).map_err(Stop::from),
        Command::DeclareDead { session, silent_seconds } => {
            applier.declare_dead(session, silent_seconds)
        }
        Command::Elapse { seconds, pulled_bytes, pulling_seconds } => {
            applier.elapse(seconds, pulled_bytes, pulling_seconds)
        }
        Command::SetDraining(name, draining) => applier.set_draining(name, draining),
        Command::Remove(name) => applier.remove(name),
        Command::Pause(paused) => applier.control(|controls| controls.paused = paused),
        Command::LimitMoves(limit) => {
            applier.control(|controls| controls.move_bytes_per_second = limit)
        }
        Command::AddKey(key) => applier.add_key(&key),
        Command::RevokeKey(id) => applier.revoke_key(id),
        Command::RequestScrub => applier.request_scrub(),
        Command::NoteMembers(members) => {
            applier.note(&tables::COORDINATORS, tables::ONLY, &members)
        }
        Command::RequireCopies(name, copies) => applier.require_copies(&name, copies),
        Command::Settle(session, settled) => applier.settle(session, &settled),
        Command::CreateBucket(name, change, origin) => applier.create_bucket(name, &change, origin),
        Command::ExpireUploads { idle_seconds } => applier.expire_uploads(idle_seconds),
        Command::SetBucket(name, change) => applier.set_bucket(&name, &change),
        Command::RemoveBucket(name) => applier.remove_bucket(name),
        Command::Write(id, change) => applier.write_once(id, change),
        Command::Retarget { group, revision, target, note } => {
            applier.retarget(&group, revision, target, note)
        }
        Command::MarkBalanced(group, revision) => applier.mark_balanced(&group, revision),
        Command::Release(holdings) => applier.release(&holdings),
    };
    applier.save_usage()?;
    Ok((outcome(step)?, applier.effects))
}

fn outcome(step: Step) -> Result<Outcome, Error> {
    match step {
        Ok(done) => Ok(Ok(done)),
        Err(Stop::Refused(refusal)) => Ok(Err(refusal)),
        Err(Stop::Failed(error)) => Err(error),
    }
}

impl Applier<'_, '_> {
    fn update_totals(&self, update: impl FnOnce(&mut Totals)) -> Result<Totals, Error> {
        let mut totals = self.view.totals()?;
        update(&mut totals);
        tables::TOTALS.insert(self.writer, tables::ONLY, &totals)?;
        Ok(totals)
    }

    fn control(&mut self, change: impl FnOnce(&mut Controls)) -> Step {
        self.update_totals(|totals| change(&mut totals.controls))?;
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    fn request_scrub(&self) -> Step {
        self.update_totals(|totals| totals.scrubs += 1)?;
        Ok(Done::Changed)
    }

    /// Stores a record that nothing else depends on.
    fn note<R: Serialize + DeserializeOwned>(
        &self,
        table: &tables::Table<R>,
        key: &[u8],
        record: &R,
    ) -> Step {
        table.insert(self.writer, key, record)?;
        Ok(Done::Changed)
    }

    fn usage_of(&mut self, node: NodeId) -> &mut UsageChange {
        self.usage.entry(node).or_default()
    }

    /// Tells nodes that their copy of the keys and rules is out of date.
    fn revise_rules(&self) -> Result<(), Error> {
        let revision = self.next_revision()?;
        self.update_totals(|totals| totals.rules_revision = revision).map(drop)
    }

    fn save_usage(&self) -> Result<(), Error> {
        if self.usage.is_empty() {
            return Ok(());
        }
        let mut all = self.view.usage()?;
        for (&node, &UsageChange { held, assigned, guest }) in &self.usage {
            let usage = all.entry(node).or_default();
            let sum = |bytes: u64, change| {
                bytes.checked_add_signed(change).ok_or(Error::Damaged("a node's usage is negative"))
            };
            usage.held_bytes = sum(usage.held_bytes, held)?;
            usage.assigned_bytes = sum(usage.assigned_bytes, assigned)?;
            usage.guest_bytes = sum(usage.guest_bytes, guest)?;
        }
        tables::USAGE.insert(self.writer, tables::ONLY, &all)
    }

    fn next_revision(&self) -> Result<u64, Error> {
        Ok(self.update_totals(|totals| totals.revision += 1)?.revision)
    }
}
