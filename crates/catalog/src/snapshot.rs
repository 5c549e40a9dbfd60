//! The whole catalog as one stream: the format, each table's entries with an end mark, and a CRC-32.

use std::io::{self, Read, Write};

use redb::{ReadableTable, WriteTransaction};

use crate::{Catalog, Error, View, tables};

const FORMAT: u8 = 2;

/// Format 1 ended before the tables of uploads.
const TABLES_IN_FORMAT_1: usize = 17;

/// Stands where the length of a key would.
const END_OF_TABLE: u32 = u32::MAX;

impl View {
    pub fn export(&self, output: &mut impl Write) -> Result<(), Error> {
        output.write_all(&[FORMAT])?;
        let mut output = Summed(output, crc32fast::Hasher::new());
        for table in tables::ALL {
            for entry in self.0.open_table(table)?.iter()? {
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
}

impl Catalog {
    /// Replaces every record, durably. A stream that is cut short changes nothing.
    pub fn import(&self, input: &mut impl Read) -> Result<(), Error> {
        let transaction = self.database.begin_write()?;
        read_tables(&transaction, input)?;
        Ok(transaction.commit()?)
    }
}

pub(crate) fn read_tables(
    transaction: &WriteTransaction,
    input: &mut impl Read,
) -> Result<(), Error> {
    let mut format = [0];
    input.read_exact(&mut format)?;
    let stored_tables = match format {
        [1] => TABLES_IN_FORMAT_1,
        [FORMAT] => tables::ALL.len(),
        [newer] => return Err(Error::Format(newer)),
    };
    let mut input = Summed(input, crc32fast::Hasher::new());
    for (index, definition) in tables::ALL.into_iter().enumerate() {
        transaction.delete_table(definition)?;
        let mut table = transaction.open_table(definition)?;
        while index < stored_tables
            && let Some(key) = read_field(&mut input)?
        {
            let record = read_field(&mut input)?
                .ok_or(Error::Damaged("a key in a snapshot has no record"))?;
            table.insert(key.as_slice(), record.as_slice())?;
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

/// A stream, and the checksum of what has passed through it.
struct Summed<S>(S, crc32fast::Hasher);

impl<S: Read> Read for Summed<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&length| self.1.update(&buffer[..length]))
    }
}

impl<S: Write> Write for Summed<S> {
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
