//! Request bodies. Nothing is committed until all of one has arrived and matches what was claimed of it.

mod claims;
mod framing;
mod intake;

pub(crate) use self::{
    claims::Tally,
    framing::reframed,
    intake::{Intake, MAX_BYTES},
};
