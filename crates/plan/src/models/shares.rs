//! `isobar plan shares`: how to split one copy of each file among nodes.

use std::io::Write;

use isobar_model::shares::{File, Method, Problem, Solution};
use isobar_text::{Table, count, percent, precise_figure};
use serde_json::json;

use crate::Error;
use crate::answer::Answer;
use crate::chart::{Chart, Scale, Series};
use crate::input::{Field, Files, Nodes, Section, Value};

const KEYS: &[&str] = &[
    "nodes",
    "link_cost",
    "update_cost",
    "service_rates",
    "service_variation",
    "delay_weight",
    "files",
    "method",
    "step",
    "tolerance",
    "max_rounds",
    "edges",
    "copies",
];
const FILE_KEYS: &[&str] = &["name", "rates", "update_rates", "start", "records"];
const METHODS: [&str; 4] = ["newton", "gradient", "neighbours", "ring"];

/// The model's solution, with the parts of the input that are needed to print it.
pub(super) struct SharesAnswer {
    nodes: Nodes,
    files: Files,
    service_rates: Vec<f64>,
    solution: Solution,
}

pub(super) fn solve(input: Field) -> Result<SharesAnswer, Error> {
    let input = input.section(KEYS)?;
    let nodes = Nodes::read(&input)?;
    let (files, sections) = Files::read(&input, FILE_KEYS, nodes.names.len())?;
    let row = |field| nodes.row(field);
    let file = |file: &Section<'_>| {
        Ok(File {
            rates: nodes.row(file.required("rates")?)?,
            update_rates: file.optional("update_rates", |rates| nodes.row(rates))?,
            start: file.optional("start", |start| nodes.row(start))?,
            records: file.optional("records", Field::count)?,
        })
    };
    let problem = Problem {
        link_cost: nodes.matrix(input.required("link_cost")?)?,
        update_cost: input.optional("update_cost", |costs| nodes.matrix(costs))?,
        service_rates: row(input.required("service_rates")?)?,
        service_variation: input.optional("service_variation", row)?,
        delay_weight: input.number("delay_weight")?,
        files: sections.iter().map(file).collect::<Result<_, Error>>()?,
        method: method(&input, &nodes)?,
        tolerance: input.optional("tolerance", Field::number)?,
        max_rounds: input.optional("max_rounds", Field::count)?,
    };
    let solution = problem.solve().map_err(|error| files.model_error(error))?;
    Ok(SharesAnswer { nodes, files, service_rates: problem.service_rates, solution })
}

fn method(input: &Section, nodes: &Nodes) -> Result<Method, Error> {
    let name = METHODS[input.optional("method", |name| name.one_of(&METHODS))?.unwrap_or(0)];
    // Any method takes a step, so that switching methods means changing one line.
    let step = input.optional("step", |step| match *step.value {
        Value::Number(size) if size > 0.0 && size.is_finite() => Ok(size),
        _ => Err(step.must_be("a number above 0")),
    })?;
    let edge = |edge: Field| {
        let not_a_pair = edge.error("must be a pair of nodes");
        nodes.group(edge)?.try_into().map_err(|_| not_a_pair)
    };
    let (method, unused): (_, &[&str]) = match name {
        "gradient" => (Method::Gradient { step }, &["edges", "copies"]),
        "neighbours" => {
            (Method::Neighbours { edges: input.required("edges")?.list(edge)? }, &["copies"])
        }
        "ring" => (Method::Ring { copies: input.required("copies")?.count()?, step }, &["edges"]),
        _ => (Method::Newton, &["edges", "copies"]),
    };
    input.forbid(
        unused,
        &format!("has no effect with `method` {name:?}; remove it, or set another"),
    )?;
    Ok(method)
}

impl SharesAnswer {
    fn has_records(&self) -> bool {
        self.solution.records.iter().any(Option::is_some)
    }

    fn table(&self) -> Table {
        let Solution { shares, records, loads, .. } = &self.solution;
        let names = self.nodes.names.iter().map(String::as_str);
        let mut table = Table::new(std::iter::once("node").chain(names));
        for ((name, shares), records) in self.files.names.iter().zip(shares).zip(records) {
            table.row(&format!("share of {name}"), shares.iter().copied().map(percent));
            if let Some(records) = records {
                table.row(&format!("records of {name}"), records.iter().map(usize::to_string));
            }
        }
        table.row("load", loads.iter().copied().map(precise_figure));
        table.row(
            "busy",
            loads.iter().zip(&self.service_rates).map(|(load, rate)| percent(load / rate)),
        );
        // The longer side runs down the page.
        if loads.len() > shares.len() { table.transposed() } else { table }
    }
}

impl Answer for SharesAnswer {
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()> {
        let solution = &self.solution;
        let mut answer = json!({
            "nodes": self.nodes.names,
            "files": self.files.names,
            "shares": solution.shares,
            "cost": solution.cost,
            "start_cost": solution.start_cost,
            "rounds": solution.history.len(),
            "history": solution.history,
            "converged": solution.converged,
            "loads": solution.loads,
            "communication": solution.communication,
        });
        if self.has_records() {
            answer["records"] = json!(solution.records);
            answer["rounded_cost"] = json!(solution.rounded_cost);
        }
        serde_json::to_writer(out, &answer)
    }

    fn paragraphs(&self) -> Vec<String> {
        let Solution { cost, start_cost, rounded_cost, converged, ref history, .. } = self.solution;
        let rounds = count(history.len() as u64, "round");
        let mut lines = vec![format!(
            "A request costs {} after {rounds}, from {} at the start.",
            precise_figure(cost),
            precise_figure(start_cost)
        )];
        if !converged {
            lines.push("The shares had not settled; see `max_rounds`, `step` and `method`.".into());
        }
        if rounded_cost.is_infinite() {
            lines.push("Rounding to whole records overloads a node.".into());
        } else if self.has_records() {
            lines.push(format!("With whole records it costs {}.", precise_figure(rounded_cost)));
        }
        vec![self.table().to_string(), lines.join("\n")]
    }

    fn chart(&self) -> Result<Option<Chart>, Error> {
        let costs = std::iter::once(&self.solution.start_cost).chain(&self.solution.history);
        let points = costs.enumerate().map(|(round, &cost)| (round as f64, cost)).collect();
        Ok(Some(Chart {
            title: "Convergence",
            x_axis: ("round", Scale::Count),
            y_axis: ("cost of a request", Scale::Linear),
            series: vec![Series { name: "cost", points }],
        }))
    }
}
