//! How a record or a command becomes bytes: a format byte, then MessagePack.

use serde::{Serialize, de::DeserializeOwned};

use crate::Error;

const FORMAT: u8 = 1;

pub(crate) fn encode(record: &impl Serialize) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![FORMAT];
    rmp_serde::encode::write(&mut bytes, record)?;
    Ok(bytes)
}

pub(crate) fn decode<R: DeserializeOwned>(bytes: &[u8]) -> Result<R, Error> {
    match bytes {
        [FORMAT, record @ ..] => Ok(rmp_serde::from_slice(record)?),
        [format, ..] => Err(Error::Format(*format)),
        [] => Err(Error::Damaged("a record is empty")),
    }
}
