//! Adding and revoking access keys.

use isobar_types::{AccessKey, Grants, Right};

use super::context::{CommandResult, Context};
use crate::{Done, Refusal, tables::KEYS};

pub(super) fn add_key(context: &Context, key: &AccessKey) -> CommandResult {
    match KEYS.get(&context.writer, key.credential.id.as_bytes())? {
        Some(_) => Ok(Done::Changed),
        None => save_key(context, key),
    }
}

pub(super) fn revoke_key(context: &Context, id: String) -> CommandResult {
    let (mut revoked, others): (Vec<_>, Vec<_>) =
        context.view.keys()?.into_iter().partition(|key| key.credential.id == id);
    let revoked = revoked.pop().ok_or(Refusal::NoKey(id))?;
    let is_admin = |key: &AccessKey| key.allows(Right::Admin, None);
    if is_admin(&revoked) && !others.iter().any(is_admin) {
        return Err(Refusal::LastAdminKey.into());
    }
    save_key(context, &AccessKey { grants: Grants::new(), ..revoked })
}

fn save_key(context: &Context, key: &AccessKey) -> CommandResult {
    context.revise_rules()?;
    context.store(&KEYS, key.credential.id.as_bytes(), key)
}
