//! Typed access to the tree, with errors that name the field.

use std::collections::BTreeMap;

use isobar_text::did_you_mean;

use super::Value;
use crate::Error;

/// The largest whole number that survives being read as a float.
const LARGEST_COUNT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// A value and its path, such as `files[2].rates`.
pub(crate) struct Field<'a> {
    path: String,
    pub(crate) value: &'a Value,
}

/// A table whose keys are all known.
pub(crate) struct Section<'a> {
    prefix: String,
    entries: &'a BTreeMap<String, Value>,
}

impl<'a> Field<'a> {
    pub(crate) fn root(value: &'a Value) -> Self {
        Self { path: String::new(), value }
    }

    pub(crate) fn number(self) -> Result<f64, Error> {
        match *self.value {
            Value::Number(number) => Ok(number),
            _ => Err(self.must_be("a number")),
        }
    }

    pub(crate) fn count(self) -> Result<usize, Error> {
        match *self.value {
            Value::Number(number) if number > LARGEST_COUNT => Err(self.must_be("at most 2^53")),
            Value::Number(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
            _ => Err(self.must_be("a whole number, 0 or more")),
        }
    }

    pub(crate) fn text(&self) -> Result<&'a str, Error> {
        match self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.must_be("text in quotes")),
        }
    }

    /// The place of this field's text among `choices`.
    pub(crate) fn one_of(self, choices: &[impl AsRef<str>]) -> Result<usize, Error> {
        let text = self.text()?;
        let place = choices.iter().position(|choice| choice.as_ref() == text);
        place.ok_or_else(|| {
            self.error(&format!("is unknown: {text:?}; {}", did_you_mean(text, choices)))
        })
    }

    pub(crate) fn list<T>(self, read: impl Fn(Self) -> Result<T, Error>) -> Result<Vec<T>, Error> {
        let Value::List(items) = self.value else { return Err(self.must_be("a list")) };
        let item = |(index, value)| read(Self { path: format!("{}[{index}]", self.path), value });
        items.iter().enumerate().map(item).collect()
    }

    /// Unknown keys are reported first, because a misspelt key is also a missing one.
    pub(crate) fn section(self, keys: &[&str]) -> Result<Section<'a>, Error> {
        let Value::Table(entries) = self.value else {
            return Err(self.must_be("a table of keys and values"));
        };
        let prefix = if self.path.is_empty() { self.path } else { self.path + "." };
        let section = Section { prefix, entries };
        match entries.keys().find(|key| !keys.contains(&key.as_str())) {
            Some(key) => {
                Err(section.error(key, &format!("is unknown; {}", did_you_mean(key, keys))))
            }
            None => Ok(section),
        }
    }

    pub(crate) fn must_be(&self, wanted: &str) -> Error {
        self.error(&format!("is {}, but must be {wanted}", self.value))
    }

    pub(crate) fn error(&self, reason: &str) -> Error {
        match self.path.as_str() {
            "" => Error::new(format!("the input {reason}")),
            path => Error::at(path, reason),
        }
    }
}

impl<'a> Section<'a> {
    /// A null counts as absent.
    pub(crate) fn get(&self, key: &str) -> Option<Field<'a>> {
        let value = self.entries.get(key).filter(|value| !matches!(value, Value::Null))?;
        Some(Field { path: format!("{}{key}", self.prefix), value })
    }

    pub(crate) fn required(&self, key: &str) -> Result<Field<'a>, Error> {
        self.get(key).ok_or_else(|| self.error(key, "is missing"))
    }

    pub(crate) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Field<'a>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        self.get(key).map(read).transpose()
    }

    pub(crate) fn number(&self, key: &str) -> Result<f64, Error> {
        self.required(key)?.number()
    }

    /// Refuses keys that would have no effect.
    pub(crate) fn forbid(&self, keys: &[&str], reason: &str) -> Result<(), Error> {
        let present = keys.iter().find_map(|key| self.get(key));
        present.map_or(Ok(()), |field| Err(field.error(reason)))
    }

    pub(crate) fn error(&self, key: &str, reason: &str) -> Error {
        Error::at(&format!("{}{key}", self.prefix), reason)
    }
}
