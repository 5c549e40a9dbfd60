//! The whole catalog as one stream: the format, then each table's entries and an end mark.

use std::io::{self, Read, Write};

use redb::ReadableTable;

use crate::{Catalog, Error, View, tables};

/// Stands where the length of a key would.
const END_OF_TABLE: u32 = u32::MAX;

impl View {
    pub fn export(&self, output: &mut impl Write) -> Result<(), Error> {
        output.write_all(&[tables::FORMAT])?;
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
        Ok(())
    }
}

impl Catalog {
    /// Replaces every record, durably. A stream that is cut short changes nothing.
    pub fn import(&self, input: &mut impl Read) -> Result<(), Error> {
        let mut format = [0];
        input.read_exact(&mut format)?;
        if format != [tables::FORMAT] {
            return Err(Error::Format(format[0]));
        }
        let transaction = self.database.begin_write()?;
        for definition in tables::ALL {
            transaction.delete_table(definition)?;
            let mut table = transaction.open_table(definition)?;
            while let Some(key) = read_field(input)? {
                let record = read_field(input)?
                    .ok_or(Error::Damaged("a key in a snapshot has no record"))?;
                table.insert(key.as_slice(), record.as_slice())?;
            }
        }
        Ok(transaction.commit()?)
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
