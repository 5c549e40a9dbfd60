//! Range and shape checks on the fields of a problem.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::{Error, ErrorKind};

/// The models multiply a few inputs together, and the product must stay finite.
const LARGEST: f64 = 1e50;

/// Names the values that a number may take.
#[derive(Clone, Copy)]
pub(crate) enum Range {
    NonNegative,
    Positive,
    Probability,
}

impl Range {
    pub(crate) fn number(self, field: impl Display, value: f64) -> Result<(), Error> {
        let rule = match self {
            _ if !value.is_finite() => "a finite number",
            Self::Probability if !(0.0..=1.0).contains(&value) => "a probability, from 0 to 1",
            Self::Positive if value <= 0.0 => "above 0",
            Self::Positive if value < 1.0 / LARGEST => "at least 1e-50",
            _ if value < 0.0 => "0 or more",
            _ if value > LARGEST => "at most 1e50",
            _ => return Ok(()),
        };
        Err(ErrorKind::Invalid.at(field, format!("is {value:?}, but must be {rule}")))
    }

    pub(crate) fn optional(self, field: impl Display, value: Option<f64>) -> Result<(), Error> {
        value.map_or(Ok(()), |value| self.number(field, value))
    }

    /// Checks a list with one number for each node.
    pub(crate) fn row(self, field: impl Display, row: &[f64], nodes: usize) -> Result<(), Error> {
        one_per_node(&field, row.len(), nodes)?;
        let mut entries = row.iter().enumerate();
        entries.try_for_each(|(node, &value)| self.number(format_args!("{field}[{node}]"), value))
    }

    pub(crate) fn rows(self, field: &str, rows: &[Vec<f64>], nodes: usize) -> Result<(), Error> {
        let mut rows = rows.iter().enumerate();
        rows.try_for_each(|(index, row)| self.row(format_args!("{field}[{index}]"), row, nodes))
    }
}

/// Checks a square matrix of costs between nodes.
pub(crate) fn links(field: &str, matrix: &[Vec<f64>], nodes: usize) -> Result<(), Error> {
    not_empty(field, matrix)?;
    one_per_node(field, matrix.len(), nodes)?;
    Range::NonNegative.rows(field, matrix, nodes)
}

pub(crate) fn not_empty<T>(field: &str, items: &[T]) -> Result<(), Error> {
    if items.is_empty() {
        return Err(ErrorKind::Invalid.at(field, "is empty, but needs at least one entry"));
    }
    Ok(())
}

pub(crate) fn count(
    field: impl Display,
    value: usize,
    range: RangeInclusive<usize>,
) -> Result<(), Error> {
    let rule = match range.into_inner() {
        (least, most) if (least..=most).contains(&value) => return Ok(()),
        (least, usize::MAX) => format!("at least {least}"),
        (least, most) => format!("from {least} to {most}"),
    };
    Err(ErrorKind::Invalid.at(field, format!("is {value}, but must be {rule}")))
}

pub(crate) fn node(field: impl Display, node: usize, nodes: usize) -> Result<(), Error> {
    if node >= nodes {
        let reason = format!("names node {node}, but nodes are numbered from 0 to {}", nodes - 1);
        return Err(ErrorKind::Invalid.at(field, reason));
    }
    Ok(())
}

fn one_per_node(field: impl Display, entries: usize, nodes: usize) -> Result<(), Error> {
    if entries != nodes {
        let reason = format!("has length {entries}, but needs one entry per node, so {nodes}");
        return Err(ErrorKind::Invalid.at(field, reason));
    }
    Ok(())
}
