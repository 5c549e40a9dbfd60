//! Checks on single fields.

use isobar_types::NameError;
use tonic::Status;

/// A message that breaks the contract.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Malformed {
    #[error("a message has a missing or invalid `{0}`")]
    Field(&'static str),
    #[error(transparent)]
    Name(#[from] NameError),
}

impl From<Malformed> for Status {
    fn from(error: Malformed) -> Self {
        Self::invalid_argument(error.to_string())
    }
}

impl From<std::convert::Infallible> for Malformed {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

/// Converts a field that must be there.
pub fn required<W, T>(field: Option<W>, name: &'static str) -> Result<T, Malformed>
where
    T: TryFrom<W, Error: Into<Malformed>>,
{
    field.ok_or(Malformed::Field(name))?.try_into().map_err(Into::into)
}

/// Converts a repeated field.
pub fn collect<W, T: TryFrom<W, Error = Malformed>>(field: Vec<W>) -> Result<Vec<T>, Malformed> {
    field.into_iter().map(T::try_from).collect()
}

pub fn name<T: std::str::FromStr<Err = NameError>>(text: &str) -> Result<T, Malformed> {
    Ok(text.parse()?)
}

/// No honest figure comes near this, and sums and products of many stay finite.
const LARGEST_QUANTITY: f64 = 1e30;

/// A number that sums and comparisons can rely on.
pub fn quantity(value: f64, name: &'static str) -> Result<f64, Malformed> {
    at_most(LARGEST_QUANTITY, value, name)
}

/// A number from zero to `largest`.
pub fn at_most(largest: f64, value: f64, name: &'static str) -> Result<f64, Malformed> {
    if (0.0..=largest).contains(&value) { Ok(value) } else { Err(Malformed::Field(name)) }
}
