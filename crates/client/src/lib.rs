//! The Rust client for the Isobar file store.
