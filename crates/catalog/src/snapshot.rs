//! The whole catalog as one stream: the format, each table's entries with an end mark, and a CRC-32.

use std::io::{self, Read, Write};

use redb::{ReadTransaction, ReadableTable, TableHandle, WriteTransaction};

use crate::{Error, codec, tables};

const FORMAT: u8 = 3;

/// Format 1 ended before the tables of uploads, and format 2 before that of epochs.
const TABLES_IN_FORMAT_1: usize = 17;
const TABLES_IN_FORMAT_2: usize = 20;

/// This stands where the length of a key would.
const END_OF_TABLE: u32 = u32::MAX;

pub(crate) fn write_tables(
    transaction: &ReadTransaction,
    output: &mut impl Write,
) -> Result<(), Error> {
    output.write_all(&[FORMAT])?;
    let mut output = Checksummed(output, crc32fast::Hasher::new());
    for table in tables::ALL {
        for entry in transaction.open_table(table)?.iter()? {
            let (key, record) = entry?;
            for bytes in [key.value(), record.value()] {
                output.write_all(&(bytes.len() as u32).to_be_bytes())?;
                output.write_all(bytes)?;
            }
        }
        output.write_all(&END_OF_TABLE.to_be_bytes())?;
    }
    Ok(output.0.write_all(&output.1.finalize().to_be_bytes())?)
}

/// Checks a whole stream, and returns the log position at which it was taken.
pub(crate) fn check(input: &mut impl Read) -> Result<Option<Vec<u8>>, Error> {
    let mut position = None;
    read_records(input, |table, _, record| {
        if tables::ALL[table].name() == tables::POSITION.raw.name() {
            position = Some(record.to_vec());
        }
        Ok(())
    })?;
    position.as_deref().map(codec::decode).transpose()
}

/// Replaces every table with those in the stream.
pub(crate) fn read_tables(
    transaction: &WriteTransaction,
    input: &mut impl Read,
) -> Result<(), Error> {
    let mut emptied = Vec::new();
    for definition in tables::ALL {
        transaction.delete_table(definition)?;
        emptied.push(transaction.open_table(definition)?);
    }
    read_records(input, |table, key, record| Ok(emptied[table].insert(key, record).map(drop)?))
}

/// Gives `take` each key and record, with its table's index. They may be wrong unless this succeeds.
fn read_records(
    input: &mut impl Read,
    mut take: impl FnMut(usize, &[u8], &[u8]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut format = [0];
    input.read_exact(&mut format)?;
    let stored_tables = match format {
        [1] => TABLES_IN_FORMAT_1,
        [2] => TABLES_IN_FORMAT_2,
        [FORMAT] => tables::ALL.len(),
        [newer] => return Err(Error::Format(newer)),
    };
    let mut input = Checksummed(input, crc32fast::Hasher::new());
    for table in 0..stored_tables {
        while let Some(key) = read_field(&mut input)? {
            let record = read_field(&mut input)?
                .ok_or(Error::Damaged("a key in a snapshot has no record"))?;
            take(table, &key, &record)?;
        }
    }
    let mut checksum = [0; 4];
    input.0.read_exact(&mut checksum)?;
    if checksum == input.1.finalize().to_be_bytes() {
        Ok(())
    } else {
        Err(Error::Damaged("a snapshot's checksum does not match"))
    }
}

/// Wraps a stream, and keeps the checksum of what has passed through it.
struct Checksummed<S>(S, crc32fast::Hasher);

impl<S: Read> Read for Checksummed<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&length| self.1.update(&buffer[..length]))
    }
}

impl<S: Write> Write for Checksummed<S> {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        self.0.write(buffer).inspect(|&length| self.1.update(&buffer[..length]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn read_field(input: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let length = u32::from_be_bytes(length);
    if length == END_OF_TABLE {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    if input.take(length.into()).read_to_end(&mut bytes)? < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(Some(bytes))
}
