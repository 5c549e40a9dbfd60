//! From files, however they were saved, to a checked network and trace.

mod header;
mod network;
mod rows;
#[cfg(test)]
mod tests;
mod values;

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use flate2::read::MultiGzDecoder;

use crate::{Error, network::Network, trace::Trace};

const MOST_BYTES: u64 = 2 << 30;
const GZIP_MARK: &[u8] = &[0x1F, 0x8B];

pub(crate) fn network(path: &Path, storage_price: Option<f64>) -> Result<Network, Error> {
    (text(path).and_then(|text| network::parse(&text, storage_price)))
        .map_err(|error| error.about(path))
}

pub(crate) fn trace(path: &Path, network: &Network) -> Result<Trace, Error> {
    text(path).and_then(|text| rows::parse(&text, network)).map_err(|error| error.about(path))
}

fn text(path: &Path) -> Result<String, Error> {
    let bytes = if path == "-" { read(io::stdin()) } else { File::open(path).and_then(read) };
    let mut bytes = bytes.map_err(|error| Error::new(format!("cannot be read: {error}")))?;
    if bytes.starts_with(GZIP_MARK) {
        bytes = read(MultiGzDecoder::new(&bytes[..]))
            .map_err(|error| Error::new(format!("cannot be unzipped: {error}")))?;
    }
    isobar_plan::decode_text(&bytes).map_err(Error::new)
}

fn read(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 > MOST_BYTES {
        let limit = MOST_BYTES >> 30;
        return Err(io::Error::other(format!("it is over {limit} GiB; replay a part of it")));
    }
    Ok(bytes)
}
