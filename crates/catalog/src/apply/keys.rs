//! Adding and revoking access keys.

use isobar_types::{AccessKey, Grants, Right};

use super::{Applier, Step};
use crate::{Done, Refusal, tables::KEYS};

impl Applier<'_, '_> {
    pub(super) fn add_key(&self, key: &AccessKey) -> Step {
        match KEYS.get(&self.writer, key.credential.id.as_bytes())? {
            Some(_) => Ok(Done::Changed),
            None => self.save_key(key),
        }
    }

    pub(super) fn revoke_key(&self, id: String) -> Step {
        let (mut revoked, others): (Vec<_>, Vec<_>) =
            self.view.keys()?.into_iter().partition(|key| key.credential.id == id);
        let revoked = revoked.pop().ok_or(Refusal::NoKey(id))?;
        let is_admin = |key: &AccessKey| key.allows(Right::Admin, None);
        if is_admin(&revoked) && !others.iter().any(is_admin) {
            return Err(Refusal::LastAdminKey.into());
        }
        self.save_key(&AccessKey { grants: Grants::new(), ..revoked })
    }

    fn save_key(&self, key: &AccessKey) -> Step {
        self.revise_rules()?;
        self.note(&KEYS, key.credential.id.as_bytes(), key)
    }
}
