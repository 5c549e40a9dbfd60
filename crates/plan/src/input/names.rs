//! The nodes and files of a problem: their names, and the fields that have an entry for each.

use std::collections::HashSet;

use super::{Field, Section, Value};
use crate::Error;

/// One number can stand for a whole row or matrix, so a short input can ask for much memory.
const MAX_NODES: usize = 4096;
const MAX_ENTRIES: usize = 4_000_000;

/// The nodes of a problem, which give the length of its rows and matrices.
pub(crate) struct Nodes {
    /// A node that has no name goes by its number.
    pub(crate) names: Vec<String>,
}

/// The files of a problem.
pub(crate) struct Files {
    /// A file that has no name goes by its number.
    pub(crate) names: Vec<String>,
}

impl Nodes {
    /// Reads `nodes`, which is a list of names or a count, or else counts the rows of `link_cost`.
    pub(crate) fn read(input: &Section) -> Result<Self, Error> {
        let (given, links) = (input.get("nodes"), input.required("link_cost")?);
        let count = match (given.as_ref().map(|nodes| nodes.value), links.value) {
            (Some(Value::List(items)), _) | (None, Value::List(items)) => items.len(),
            (Some(_), _) => input.required("nodes")?.count()?,
            (None, _) => return Err(links.must_be("a list of rows, unless `nodes` is given")),
        };
        if !(1..=MAX_NODES).contains(&count) {
            let reason = format!("gives {count} nodes, but there must be from 1 to {MAX_NODES}");
            return Err(given.unwrap_or(links).error(&reason));
        }
        let names = match given.filter(|nodes| matches!(nodes.value, Value::List(_))) {
            Some(names) => names.list(|name| name.text().map(str::to_owned))?,
            None => (0..count).map(|node| node.to_string()).collect(),
        };
        Ok(Self { names: distinct("nodes", names)? })
    }

    /// A list with an entry per node, or one number for them all.
    pub(crate) fn row(&self, field: Field) -> Result<Vec<f64>, Error> {
        match *field.value {
            Value::Number(number) => Ok(vec![number; self.names.len()]),
            Value::List(_) => field.list(Field::number),
            _ => Err(field.must_be("a number, or a list with one for each node")),
        }
    }

    /// A row per node, or one number for every link between two different nodes.
    pub(crate) fn matrix(&self, field: Field) -> Result<Vec<Vec<f64>>, Error> {
        let nodes = 0..self.names.len();
        match *field.value {
            Value::Number(cost) => {
                let row = |from| nodes.clone().map(move |to| if from == to { 0.0 } else { cost });
                Ok(nodes.clone().map(|from| row(from).collect()).collect())
            }
            Value::List(ref rows) if rows.len() != nodes.end => {
                Err(field.error(&format!("has {} rows, but needs {}", rows.len(), nodes.end)))
            }
            Value::List(_) => field.list(|row| row.list(Field::number)),
            _ => Err(field.must_be("a number, or a list with a row for each node")),
        }
    }

    /// A list of nodes, each by name or by number.
    pub(crate) fn group(&self, field: Field) -> Result<Vec<usize>, Error> {
        field.list(|node| match node.value {
            Value::Text(_) => node.one_of(&self.names),
            _ => node.count(),
        })
    }

    pub(crate) fn list(&self, nodes: impl IntoIterator<Item = usize>) -> String {
        nodes.into_iter().map(|node| self.names[node].as_str()).collect::<Vec<_>>().join(", ")
    }
}

impl Files {
    /// Opens each entry of `files`, where each will take `width` numbers.
    pub(crate) fn read<'a>(
        input: &Section<'a>,
        keys: &[&str],
        width: usize,
    ) -> Result<(Self, Vec<Section<'a>>), Error> {
        let sections = input.required("files")?.list(|file| file.section(keys))?;
        if sections.len() * width > MAX_ENTRIES {
            let reason =
                format!("has {} entries, but the limit is {}", sections.len(), MAX_ENTRIES / width);
            return Err(input.error("files", &reason));
        }
        let name = |(index, file): (usize, &Section)| {
            let name = file.optional("name", |name| name.text())?;
            Ok(name.map_or_else(|| index.to_string(), str::to_owned))
        };
        let names = sections.iter().enumerate().map(name).collect::<Result<_, Error>>()?;
        Ok((Self { names: distinct("files", names)? }, sections))
    }

    /// Converts a model's error, adding the name of the file that it concerns.
    pub(crate) fn model_error(&self, error: isobar_model::Error) -> Error {
        let concerns = |(index, name): &(usize, &String)| {
            error.field.starts_with(&format!("files[{index}]")) && **name != index.to_string()
        };
        match self.names.iter().enumerate().find(concerns) {
            Some((_, name)) => Error::new(format!("file {name:?}: {error}")),
            None => Error::from_model(error),
        }
    }
}

fn distinct(field: &str, names: Vec<String>) -> Result<Vec<String>, Error> {
    let mut seen = HashSet::new();
    match names.iter().find(|&name| !seen.insert(name)) {
        Some(name) => Err(Error::at(field, &format!("has the name {name:?} twice"))),
        None => Ok(names),
    }
}
