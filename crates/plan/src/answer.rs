//! What the command needs from a solved model in order to show it.

use std::io::Write;

use crate::Error;
use crate::chart::Chart;

/// A solved problem, in each form that it can be shown.
pub(crate) trait Answer {
    /// A figure that is past the range of a float is written as null.
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()>;

    fn paragraphs(&self) -> Vec<String>;

    /// This may solve the problem again for other inputs.
    fn chart(&self) -> Result<Option<Chart>, Error> {
        Ok(None)
    }
}
