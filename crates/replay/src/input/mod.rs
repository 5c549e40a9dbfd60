//! Reads and checks the network and the trace, however their files were saved.

mod header;
mod network;
mod rows;
#[cfg(test)]
mod tests;
mod values;

use std::{
    io::{self, Read},
    path::Path,
};

use flate2::read::MultiGzDecoder;
use isobar_text::{open_input, read_at_most};

use crate::{Error, network::Network, trace::Trace};

const MAX_BYTES: u64 = 2 << 30;
const GZIP_MAGIC: &[u8] = &[0x1F, 0x8B];

pub(crate) fn network(path: &Path, storage_price: Option<f64>) -> Result<Network, Error> {
    (text(path).and_then(|text| network::parse(&text, storage_price)))
        .map_err(|error| error.in_file(path))
}

pub(crate) fn trace(path: &Path, network: &Network) -> Result<Trace, Error> {
    text(path).and_then(|text| rows::parse(&text, network)).map_err(|error| error.in_file(path))
}

fn text(path: &Path) -> Result<String, Error> {
    let bytes = open_input(path).and_then(read);
    let mut bytes = bytes.map_err(|error| Error::new(format!("cannot be read: {error}")))?;
    if bytes.starts_with(GZIP_MAGIC) {
        bytes = read(MultiGzDecoder::new(&bytes[..]))
            .map_err(|error| Error::new(format!("cannot be unzipped: {error}")))?;
    }
    isobar_text::decode(&bytes).map_err(Error::new)
}

fn read(source: impl Read) -> io::Result<Vec<u8>> {
    read_at_most(source, MAX_BYTES)?.ok_or_else(|| {
        io::Error::other(format!("it is over {} GiB; replay a part of it", MAX_BYTES >> 30))
    })
}
