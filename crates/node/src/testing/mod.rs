//! A node's shared state on a temporary disk, with a fake catalog and fake peers, for testing one part alone.

mod fake_catalog;
mod fake_peers;
mod samples;
mod test_node;

pub(crate) use self::{
    fake_peers::Behaviour,
    samples::{ME, TempDisk, file, hashed, peer},
    test_node::TestNode,
};
