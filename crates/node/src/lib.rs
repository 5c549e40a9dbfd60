//! The node: it stores chunks, serves clients, measures demand, and holds rounds with its peers.
//!
//! It is made of parts that each own their state, and are built from just the handles that they
//! need. `wiring.rs` puts them together, and is the place to start reading. No part holds a blocking
//! lock across an `await`, or while it takes another.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod auth;
mod catalog;
mod cluster;
mod demand;
mod error;
mod gateway;
mod guests;
mod holders;
mod limits;
mod maintenance;
mod membership;
mod metrics;
mod node;
mod reader;
mod record;
mod record_cache;
mod rounds;
mod rpc;
mod run;
mod service;
mod settings;
mod storage;
#[cfg(test)]
mod testing;
mod web;
mod wiring;
mod write;

pub use crate::{
    error::{CallError, Classified, ErrorKind},
    gateway::Gateway,
    limits::Busy,
    reader::{Pieces, ReadError},
    record::Record,
    rpc::NamespaceClient,
    run::{Error, check, run},
    settings::{LinkOverride, Settings},
    write::{StageError, Staged, WriteError},
};
