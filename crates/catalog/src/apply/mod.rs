//! The state machine. Every command checks first and writes after, so a refusal changes nothing.

mod buckets;
mod context;
mod controls;
mod files;
mod groups;
mod holders;
mod keys;
mod nodes;
mod rollback;
mod sessions;
mod uploads;

use self::context::{CommandError, Context, outcome};
use crate::{Command, Done, Effects, Error, Outcome, tables, transaction::OpenTables};

pub(crate) use self::rollback::{advance, recover};

/// Applies one command. An error is a failure of the catalog, and never a refusal.
pub(crate) fn run(writer: &OpenTables, command: Command) -> Result<(Outcome, Effects), Error> {
    let context = &mut Context::new(writer);
    let result = match command {
        Command::Join { founding, has_been_member, disk, name, site, address, folder } => {
            nodes::join(context, founding, has_been_member, (disk, folder), name, site, address)
        }
        Command::BeginEpoch(epoch) => rollback::begin_epoch(context, epoch),
        Command::NoteRollback(disk, recovery) => rollback::note_rollback(context, disk, recovery),
        Command::FreeSetAside { kept_seconds } => rollback::free_set_aside(context, kept_seconds),
        Command::ReviseRules => {
            context.revise_rules().map(|()| Done::Changed).map_err(CommandError::from)
        }
        Command::DeclareDead { session, silent_seconds } => {
            nodes::declare_dead(context, session, silent_seconds)
        }
        Command::Elapse { seconds, pulled_bytes, pulling_seconds } => {
            nodes::elapse(context, seconds, pulled_bytes, pulling_seconds)
        }
        Command::SetDraining(name, draining) => nodes::set_draining(context, name, draining),
        Command::Remove(name) => nodes::remove(context, name),
        Command::Pause(paused) => {
            controls::set_controls(context, |controls| controls.paused = paused)
        }
        Command::LimitMoves(limit) => {
            controls::set_controls(context, |controls| controls.move_bytes_per_second = limit)
        }
        Command::AddKey(key) => keys::add_key(context, &key),
        Command::RevokeKey(id) => keys::revoke_key(context, id),
        Command::RequestScrub => controls::request_scrub(context),
        Command::NoteMembers(members) => {
            context.store(&tables::COORDINATORS, tables::SINGLE_KEY, &members)
        }
        Command::RequireCopies(name, copies) => buckets::require_copies(context, &name, copies),
        Command::Settle(session, settled) => sessions::settle(context, session, &settled),
        Command::CreateBucket(name, change, creation) => {
            buckets::create_bucket(context, name, &change, creation)
        }
        Command::ExpireUploads { idle_seconds } => uploads::expire_uploads(context, idle_seconds),
        Command::SetBucket(name, change) => buckets::set_bucket(context, &name, &change),
        Command::RemoveBucket(name) => buckets::remove_bucket(context, name),
        Command::Write(id, change) => sessions::write_once(context, id, change),
        Command::Retarget { group, revision, target, note } => {
            groups::retarget(context, &group, revision, target, note)
        }
        Command::MarkBalanced(group, revision) => groups::mark_balanced(context, &group, revision),
        Command::Release(released) => holders::release(context, &released),
    };
    context.save_usage()?;
    Ok((outcome(result)?, std::mem::take(&mut context.effects)))
}
