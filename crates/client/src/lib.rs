//! The Rust client for the Isobar file store.
//!
//! A client talks to one node, and its reads and writes count as demand there, so choose the nearest.
//!
//! ```no_run
//! # async fn example() -> Result<(), isobar_client::Error> {
//! use isobar_client::{Client, Rules};
//!
//! let client = Client::connect("127.0.0.1:7100").await?;
//! client.create_bucket("notes", Rules::default().min_copies(2)).await?;
//! client.put("notes", "hello.txt", &b"hello"[..], None).await?;
//! assert_eq!(client.get("notes", "hello.txt", 1..4).await?.into_bytes().await?, b"ell");
//! # Ok(())
//! # }
//! ```
#![warn(missing_docs)]

mod client;
mod connection;
mod error;
mod keys;
mod reports;
mod rules;
mod streams;

pub use crate::{
    client::Client,
    error::{Error, ErrorKind},
    keys::{Key, Right},
    reports::*,
    rules::Rules,
    streams::{Download, Listing},
};
