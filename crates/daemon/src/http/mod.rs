//! The HTTP ports of a daemon: S3, and probes, metrics and the web page.

mod handler;
mod probes;
mod server;

pub use self::{
    handler::{Handler, Request, Response, plain_text, respond},
    probes::{Probed, probe},
    server::{Listener, Port},
};
