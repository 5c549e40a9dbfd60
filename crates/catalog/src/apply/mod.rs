//! The state machine. Every command checks first and writes after, so a refusal changes nothing.

mod buckets;
mod files;
mod holders;
mod sessions;

use redb::WriteTransaction;

use crate::{Applied, Command, Done, Effects, Error, Outcome, Refusal, Totals, View, tables};

struct Applier<'a> {
    transaction: &'a WriteTransaction,
    view: View<&'a WriteTransaction>,
    effects: Effects,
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

pub(crate) fn run(transaction: &WriteTransaction, command: Command) -> Result<Applied, Error> {
    let mut applier = Applier { transaction, view: View(transaction), effects: Effects::default() };
    let step = match command {
        Command::Join { founding, disk, name, site, address } => {
            applier.join(founding, disk, name, site, address)
        }
        Command::DeclareDead(session) => applier.declare_dead(session),
        Command::Settle(session, settled) => applier.settle(session, &settled),
        Command::CreateBucket(name, rules) => applier.create_bucket(name, rules),
        Command::SetBucket(name, rules) => applier.set_bucket(&name, rules),
        Command::RemoveBucket(name) => applier.remove_bucket(name),
        Command::Write(id, change) => applier.write_once(id, change),
        Command::Retarget { group, revision, target } => applier.retarget(&group, revision, target),
        Command::MarkBalanced(group, revision) => applier.mark_balanced(&group, revision),
        Command::Release(holdings) => applier.release(&holdings),
    };
    Ok(Applied { outcome: outcome(step)?, effects: applier.effects })
}

fn outcome(step: Step) -> Result<Outcome, Error> {
    match step {
        Ok(done) => Ok(Ok(done)),
        Err(Stop::Refused(refusal)) => Ok(Err(refusal)),
        Err(Stop::Failed(error)) => Err(error),
    }
}

impl Applier<'_> {
    fn update_totals(&self, update: impl FnOnce(&mut Totals)) -> Result<Totals, Error> {
        let mut totals = self.view.totals()?;
        update(&mut totals);
        tables::TOTALS.insert(self.transaction, tables::ONLY, &totals)?;
        Ok(totals)
    }

    fn next_revision(&self) -> Result<u64, Error> {
        Ok(self.update_totals(|totals| totals.revision += 1)?.revision)
    }
}
