//! The `isobar plan` command: the placement models, asked offline.

mod error;
mod text;

use std::path::PathBuf;

pub use error::Error;
pub use text::decode_text;

/// Solve one placement model offline, with no cluster.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The model to solve
    model: String,
    /// The problem, as TOML or JSON
    file: PathBuf,
}

/// Solves the problem and prints the answer to standard output.
pub fn run(args: &Args) -> Result<(), Error> {
    Err(Error::new(format!("{}: there is no model `{}`", args.file.display(), args.model)))
}
