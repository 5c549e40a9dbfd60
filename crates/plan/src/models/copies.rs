//! `isobar plan copies`: where to keep copies, over time and under failures.

use std::io::Write;

use isobar_model::copies::{Method, Placement, Problem, Solution, State};
use isobar_text::{Table, count, percent, precise_figure};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::Error;
use crate::answer::Answer;
use crate::chart::{Chart, Scale, Series};
use crate::input::{Field, Nodes, Value};

const KEYS: &[&str] = &[
    "nodes",
    "request_rates",
    "storage_cost",
    "link_cost",
    "update_ratio",
    "steps",
    "failure",
    "recovery",
    "restore_cost",
    "min_copies",
    "max_copies",
    "never_together",
    "method",
];
const METHODS: [(&str, Method); 3] =
    [("states", Method::States), ("merged", Method::Merged), ("shortcut", Method::Shortcut)];
const MAX_ROWS: usize = 32;
const CHART_POINTS: u32 = 13;

/// The model's solution, with the parts of the input that are needed to print it.
pub(super) struct CopiesAnswer {
    nodes: Nodes,
    problem: Problem,
    solution: Solution,
    fixed: Option<Placement>,
}

pub(super) fn solve(input: Field) -> Result<CopiesAnswer, Error> {
    let input = input.section(KEYS)?;
    let nodes = Nodes::read(&input)?;
    let row = |field| nodes.row(field);
    let rates = input.required("request_rates")?;
    let groups = input.optional("never_together", |list| list.list(|group| nodes.group(group)))?;
    let method = input.optional("method", |name| name.one_of(&METHODS.map(|(name, _)| name)))?;
    let problem = Problem {
        request_rates: match rates.value {
            Value::List(rows) if matches!(rows[..], [Value::List(_), ..]) => {
                rates.list(|step| step.list(Field::number))?
            }
            _ => vec![row(rates)?],
        },
        storage_cost: row(input.required("storage_cost")?)?,
        link_cost: nodes.matrix(input.required("link_cost")?)?,
        update_ratio: row(input.required("update_ratio")?)?,
        steps: input.optional("steps", Field::count)?,
        failure: input.optional("failure", row)?,
        recovery: input.optional("recovery", row)?,
        restore_cost: input.optional("restore_cost", row)?,
        min_copies: input.optional("min_copies", Field::count)?,
        max_copies: input.optional("max_copies", Field::count)?,
        never_together: groups.unwrap_or_default(),
        method: method.map(|place| METHODS[place].1),
    };
    let solution = problem.solve().map_err(Error::from_model)?;
    Ok(CopiesAnswer { fixed: problem.best_fixed(&solution), nodes, problem, solution })
}

impl CopiesAnswer {
    /// Writes a state as a digit for each node: 0 if empty, 1 if it holds a copy, and 2 if it is
    /// down.
    fn digits(&self, holders: u64, down: u64) -> String {
        let digit = |node: usize| b'0' + (holders >> node & 1) as u8 + 2 * (down >> node & 1) as u8;
        (0..self.nodes.names.len()).map(|node| char::from(digit(node))).collect()
    }

    fn target(&self, state: &State) -> Option<String> {
        state.target.map(|target| self.digits(target, state.down))
    }

    fn saving(&self) -> Option<f64> {
        self.fixed.map(|fixed| (fixed.cost - self.solution.best.cost).max(0.0))
    }

    fn names(&self, holders: u64) -> String {
        self.nodes.list((0..self.nodes.names.len()).filter(|node| holders >> node & 1 == 1))
    }

    /// Tabulates all the states if they are few, or else the cheapest of those with every node
    /// working.
    fn table(&self) -> String {
        let mut shown: Vec<&State> = self.solution.states.iter().collect();
        let mut note = String::new();
        if shown.len() > MAX_ROWS {
            shown.retain(|state| state.down == 0);
            shown.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            shown.truncate(MAX_ROWS);
            let all = self.solution.states.len();
            note = format!("\nThese are the cheapest with no node down; --json gives all {all}.");
        } else {
            shown.sort_by_key(|state| self.digits(state.holders, state.down));
        }
        let cost = if self.problem.horizon().is_some() { "cost to go" } else { "extra cost" };
        let mut table = Table::new(["state", cost, "target"]);
        for state in shown {
            let target = self.target(state).unwrap_or_else(|| "-".into());
            table
                .row(&self.digits(state.holders, state.down), [precise_figure(state.cost), target]);
        }
        let nodes = match self.solution.method {
            Method::Merged => "the identical nodes".to_owned(),
            _ => self.nodes.names.join(", "),
        };
        format!("{table}\n\nA digit for each of {nodes}: 0 empty, 1 holds a copy, 2 down.{note}")
    }

    fn summary(&self) -> String {
        let Solution { best, unsettled, .. } = self.solution;
        let span = match self.problem.horizon() {
            Some(steps) => format!("over {}", count(steps as u64, "step")),
            None => "per step".to_owned(),
        };
        let describe = |what: &str, placement: Placement| {
            let (holders, cost) = (self.names(placement.holders), precise_figure(placement.cost));
            format!("The best {what} is copies at {holders}, which costs {cost} {span}.")
        };
        let mut lines = vec![describe("start", best)];
        if let Some([least, most]) = unsettled.map(|bounds| bounds.map(precise_figure)) {
            lines.push(format!(
                "The steady state did not settle: from any start it costs {least} to {most} {span}."
            ));
        }
        match self.fixed.zip(self.saving()) {
            Some((fixed, saving)) => {
                lines.push(describe("fixed placement", fixed));
                lines.push(if saving > 1e-9 * fixed.cost {
                    format!(
                        "Moving copies saves {} ({}).",
                        precise_figure(saving),
                        percent(saving / fixed.cost)
                    )
                } else {
                    "Moving copies saves nothing.".into()
                });
            }
            None => lines.push("The best fixed placement would take too long to find.".into()),
        }
        lines.join("\n")
    }

    /// The storage costs at which to chart: from none to twice the given ones, or, if storage is
    /// free, up to the costliest link.
    fn highest_storage_costs(&self) -> Vec<f64> {
        let Problem { storage_cost, link_cost, .. } = &self.problem;
        if storage_cost.iter().any(|&cost| cost > 0.0) {
            storage_cost.iter().map(|cost| 2.0 * cost).collect()
        } else {
            vec![link_cost.iter().flatten().copied().fold(0.0, f64::max); storage_cost.len()]
        }
    }
}

/// Serializes the states one at a time, because there may be millions.
struct States<'a>(&'a CopiesAnswer);

#[derive(Serialize)]
struct StateJson {
    cost: f64,
    target: Option<String>,
}

impl Serialize for States<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(plan) = self;
        serializer.collect_map(plan.solution.states.iter().map(|state| {
            let entry = StateJson { cost: state.cost, target: plan.target(state) };
            (plan.digits(state.holders, state.down), entry)
        }))
    }
}

impl Answer for CopiesAnswer {
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()> {
        #[derive(Serialize)]
        struct AnswerJson<'a> {
            #[serde(flatten)]
            summary: serde_json::Value,
            states: States<'a>,
        }
        let solution = &self.solution;
        let placement =
            |at: Placement| json!({ "state": self.digits(at.holders, 0), "cost": at.cost });
        let method = METHODS.iter().find(|(_, method)| *method == solution.method);
        let mut summary = json!({
            "nodes": self.nodes.names,
            "method": method.map(|(name, _)| name),
            "best": placement(solution.best),
            "fixed": self.fixed.map(placement),
            "saving": self.saving(),
        });
        if self.problem.horizon().is_none() {
            summary["gain"] = json!(solution.best.cost);
            summary["unsettled"] = json!(solution.unsettled);
        }
        serde_json::to_writer(out, &AnswerJson { summary, states: States(self) })
    }

    fn paragraphs(&self) -> Vec<String> {
        let table = (!self.solution.states.is_empty()).then(|| self.table());
        table.into_iter().chain([self.summary()]).collect()
    }

    fn chart(&self) -> Result<Option<Chart>, Error> {
        let highest = self.highest_storage_costs();
        let mut moving = Series { name: "best policy", points: Vec::new() };
        let mut fixed = Series { name: "best fixed placement", points: Vec::new() };
        for point in 0..CHART_POINTS {
            let fraction = f64::from(point) / f64::from(CHART_POINTS - 1);
            let storage_cost: Vec<f64> = highest.iter().map(|cost| fraction * cost).collect();
            let price = storage_cost.iter().sum::<f64>() / highest.len() as f64;
            let problem = Problem { storage_cost, ..self.problem.clone() };
            let solution = problem.solve().map_err(Error::from_model)?;
            moving.points.push((price, solution.best.cost));
            fixed.points.extend(problem.best_fixed(&solution).map(|fixed| (price, fixed.cost)));
        }
        let cost = if self.problem.horizon().is_some() { "total cost" } else { "cost per step" };
        Ok(Some(Chart {
            title: "Cost against storage price",
            x_axis: ("mean storage cost per step", Scale::Linear),
            y_axis: (cost, Scale::Linear),
            series: [moving, fixed].into_iter().filter(|line| !line.points.is_empty()).collect(),
        }))
    }
}
