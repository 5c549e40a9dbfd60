//! Conversions at the edge. Whatever comes off the wire is checked here.

mod fields;
mod keys;
mod policy;
mod records;
mod uploads;

pub use self::{
    fields::{Malformed, at_most, collect, name, quantity, required},
    keys::grants,
    records::{chunk_id, chunk_ids, digest, id_list, write_id},
    uploads::upload_id,
};
