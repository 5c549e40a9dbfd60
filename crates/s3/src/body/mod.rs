//! Request bodies. Nothing is committed until all of one has arrived and matches what was claimed of it.

mod claims;
mod framing;
mod incoming;

pub(crate) use self::{
    claims::XmlBodyDigests,
    framing::reframed,
    incoming::{IncomingBody, MAX_BYTES},
};
