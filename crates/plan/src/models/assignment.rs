//! `isobar plan assignment`: where to put many files, under limits on capacity and waiting.

use std::io::Write;
use std::time::{Duration, Instant};

use isobar_model::assignment::{File, Problem, Solution};
use isobar_text::{Table, percent, precise_figure};
use serde_json::json;

use crate::Error;
use crate::answer::Answer;
use crate::input::{Field, Files, Nodes, Section};

const KEYS: &[&str] = &[
    "nodes",
    "capacity",
    "line_rate",
    "storage_cost",
    "link_cost",
    "files",
    "time_limit",
    "accept_gap",
];
const FILE_KEYS: &[&str] =
    &["name", "size", "transaction_size", "update_ratio", "copies", "rates", "max_wait"];
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The model's solution, with the parts of the input that are needed to print it.
pub(super) struct AssignmentAnswer {
    nodes: Nodes,
    files: Files,
    capacity: Option<Vec<f64>>,
    solution: Solution,
}

pub(super) fn solve(input: Field) -> Result<AssignmentAnswer, Error> {
    let input = input.section(KEYS)?;
    let nodes = Nodes::read(&input)?;
    let (files, sections) = Files::read(&input, FILE_KEYS, nodes.names.len())?;
    let file = |file: &Section| {
        Ok(File {
            size: file.number("size")?,
            transaction_size: file.number("transaction_size")?,
            update_ratio: file.number("update_ratio")?,
            copies: file.optional("copies", Field::count)?.unwrap_or(1),
            rates: nodes.row(file.required("rates")?)?,
            max_wait: file.optional("max_wait", |waits| nodes.row(waits))?,
        })
    };
    let problem = Problem {
        capacity: input.optional("capacity", |capacity| nodes.row(capacity))?,
        line_rate: input.optional("line_rate", Field::number)?,
        storage_cost: nodes.row(input.required("storage_cost")?)?,
        link_cost: nodes.matrix(input.required("link_cost")?)?,
        files: sections.iter().map(file).collect::<Result<_, Error>>()?,
        accept_gap: input.optional("accept_gap", Field::number)?.unwrap_or(0.0),
    };
    let time_limit = input.optional("time_limit", seconds)?.unwrap_or(TIME_LIMIT);
    let started = Instant::now();
    let solution = problem.solve(&|| time_limit.saturating_sub(started.elapsed()));
    let solution = solution.map_err(|error| files.model_error(error))?;
    Ok(AssignmentAnswer { nodes, files, capacity: problem.capacity, solution })
}

fn seconds(field: Field) -> Result<Duration, Error> {
    let out_of_range = field.must_be("a number of seconds, 0 or more");
    Duration::try_from_secs_f64(field.number()?).map_err(|_| out_of_range)
}

impl Answer for AssignmentAnswer {
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()> {
        let answer = json!({
            "nodes": self.nodes.names,
            "files": self.files.names,
            "holders": self.solution.holders,
            "cost": self.solution.cost,
            "optimal": self.solution.optimal,
            "bound": self.solution.bound,
            "gap": self.solution.gap(),
            "stored": self.solution.stored,
        });
        serde_json::to_writer(out, &answer)
    }

    fn paragraphs(&self) -> Vec<String> {
        let Solution { holders, cost, bound, optimal, stored, .. } = &self.solution;
        let mut files = Table::new(["file", "holders"]);
        for (name, holders) in self.files.names.iter().zip(holders) {
            files.row(name, [self.nodes.list(holders.iter().copied())]);
        }
        let mut nodes = Table::new(["node", "stored", "capacity"]);
        for (node, name) in self.nodes.names.iter().enumerate() {
            let capacity =
                self.capacity.as_ref().map_or("-".into(), |all| precise_figure(all[node]));
            nodes.row(name, [precise_figure(stored[node]), capacity]);
        }
        let proof = if *optimal {
            "which is proved optimal".to_owned()
        } else {
            format!(
                "and the optimum is at least {}: a gap of {}",
                precise_figure(*bound),
                percent(self.solution.gap())
            )
        };
        vec![
            files.to_string(),
            nodes.to_string(),
            format!("It costs {} per second, {proof}.", precise_figure(*cost)),
        ]
    }
}
