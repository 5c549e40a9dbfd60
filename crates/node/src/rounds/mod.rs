//! The node's side of Kurose and Simha's rounds. `isobar-placement` decides, and this does the I/O.

mod driver;
mod prober;
mod state;
mod transport;

pub(crate) use self::{
    driver::RoundsDriver, prober::Prober, state::RoundsState, transport::RoundsTransport,
};
