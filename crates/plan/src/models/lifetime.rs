//! `isobar plan lifetime`: how long a file survives, and how many copies it needs.

use std::io::Write;

use isobar_model::lifetime::{Fewest, Problem, Solution, Target};
use isobar_text::{Table, count, precise_figure};
use serde_json::json;

use crate::Error;
use crate::answer::Answer;
use crate::chart::{Chart, Scale, Series};
use crate::input::{Field, Section};

const KEYS: &[&str] = &[
    "failure_rate",
    "join_rate",
    "copy_rate",
    "max_copies",
    "nodes",
    "copies",
    "within",
    "target_mean",
    "target_loss",
];
const MAX_CHART_POINTS: usize = 30;

/// The model's solution, with the parts of the input that are needed to print it.
pub(super) struct LifetimeAnswer {
    problem: Problem,
    solution: Solution,
    /// A time, and the chance of loss by then.
    loss: Option<(f64, f64)>,
    search: Option<(Target, Fewest)>,
}

pub(super) fn solve(input: Field) -> Result<LifetimeAnswer, Error> {
    let input = input.section(KEYS)?;
    let problem = Problem {
        failure_rate: input.number("failure_rate")?,
        join_rate: input.number("join_rate")?,
        copy_rate: input.number("copy_rate")?,
        max_copies: input.required("max_copies")?.count()?,
        nodes: input.required("nodes")?.count()?,
        copies: input.required("copies")?.count()?,
    };
    let (within, target) = (input.optional("within", Field::number)?, target(&input)?);
    let loss = |within| problem.loss_probability(within).map(|chance| (within, chance));
    let search = |target| problem.fewest_copies(target).map(|fewest| (target, fewest));
    Ok(LifetimeAnswer {
        problem,
        solution: problem.solve().map_err(Error::from_model)?,
        loss: within.map(loss).transpose().map_err(Error::from_model)?,
        search: target.map(search).transpose().map_err(Error::from_model)?,
    })
}

fn target(input: &Section) -> Result<Option<Target>, Error> {
    let Some(probability) = input.optional("target_loss", Field::number)? else {
        return Ok(input.optional("target_mean", Field::number)?.map(Target::Mean));
    };
    input.forbid(&["target_mean"], "and `target_loss` are both given; keep one")?;
    Ok(Some(Target::Loss { within: input.number("within")?, probability }))
}

fn describe(target: Target, fewest: Fewest) -> String {
    let (measure, wanted) = match target {
        Target::Mean(mean) => ("a mean lifetime", mean),
        Target::Loss { probability, .. } => ("a chance of loss", probability),
    };
    let wanted = precise_figure(wanted);
    match fewest {
        Fewest::Copies(copies) => {
            format!("For {measure} of {wanted}, keep up to {}.", count(copies as u64, "copy"))
        }
        Fewest::Unreachable { best } => format!(
            "No number of copies gives {measure} of {wanted}: the best is {}. \
             It takes more nodes or faster copying.",
            precise_figure(best)
        ),
    }
}

impl Answer for LifetimeAnswer {
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()> {
        let mut answer = json!({
            "mean": self.solution.mean,
            "approximate_mean": self.solution.approximate_mean,
            "standard_deviation": self.solution.standard_deviation,
            "moments": self.solution.moments,
        });
        if let Some((_, chance)) = self.loss {
            answer["loss_probability"] = json!(chance);
        }
        match self.search {
            Some((_, Fewest::Copies(copies))) => answer["fewest_copies"] = json!(copies),
            Some((_, Fewest::Unreachable { best })) => {
                answer["fewest_copies"] = json!(null);
                answer["best_reachable"] = json!(best);
            }
            None => {}
        }
        serde_json::to_writer(out, &answer)
    }

    fn paragraphs(&self) -> Vec<String> {
        let mut table = Table::new(["lifetime", ""]);
        table.row("mean", [precise_figure(self.solution.mean)]);
        table.row("approximate mean", [precise_figure(self.solution.approximate_mean)]);
        table.row("standard deviation", [precise_figure(self.solution.standard_deviation)]);
        if let Some((within, chance)) = self.loss {
            table.row(
                &format!("chance of loss within {}", precise_figure(within)),
                [precise_figure(chance)],
            );
        }
        let search = self.search.map(|(target, fewest)| describe(target, fewest));
        std::iter::once(table.to_string()).chain(search).collect()
    }

    fn chart(&self) -> Result<Option<Chart>, Error> {
        let most = match self.search {
            Some((_, Fewest::Copies(copies))) => copies.max(self.problem.max_copies),
            _ => self.problem.max_copies,
        } + 2;
        let mut exact = Series { name: "exact", points: Vec::new() };
        let mut approximate = Series { name: "approximate", points: Vec::new() };
        for copies in (1..=most).step_by(most.div_ceil(MAX_CHART_POINTS)) {
            // The curves end where the lifetime or the memory that it takes passes its limit.
            let Ok(solution) = self.problem.with_max_copies(copies).solve() else { break };
            exact.points.push((copies as f64, solution.mean));
            approximate.points.push((copies as f64, solution.approximate_mean));
        }
        Ok(Some(Chart {
            title: "Lifetime against copies",
            x_axis: ("most copies kept", Scale::Count),
            y_axis: ("mean lifetime", Scale::Logarithmic),
            series: vec![exact, approximate],
        }))
    }
}
