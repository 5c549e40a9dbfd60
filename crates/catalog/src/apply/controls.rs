//! The operator's switches for the whole cluster.

use isobar_types::Controls;

use super::context::{CommandResult, Context};
use crate::Done;

pub(super) fn set_controls(
    context: &mut Context,
    change: impl FnOnce(&mut Controls),
) -> CommandResult {
    context.update_cluster_state(|state| change(&mut state.controls))?;
    context.effects.review_all = true;
    Ok(Done::Changed)
}

pub(super) fn request_scrub(context: &Context) -> CommandResult {
    context.update_cluster_state(|state| state.scrubs += 1)?;
    Ok(Done::Changed)
}
