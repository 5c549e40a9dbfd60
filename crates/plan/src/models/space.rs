//! `isobar plan space`: how to share a disk among growing files.

use std::io::Write;

use isobar_model::space::{Allotment, File, Growth, Problem, Solution};
use isobar_text::{Table, precise_figure};
use serde_json::json;

use crate::Error;
use crate::answer::Answer;
use crate::chart::{Chart, Scale, Series};
use crate::input::{Field, Files, Section, Value};

const KEYS: &[&str] = &["total", "transactions", "files"];
const FILE_KEYS: &[&str] = &[
    "name",
    "mean",
    "variance",
    "write_probability",
    "record_mean",
    "record_variance",
    "source",
    "ratio_mean",
    "ratio_variance",
];
const RULES: [&str; 3] = ["exact", "reliable", "proportional"];
const CHART_POINTS: u32 = 25;

/// The model's solution, with the parts of the input that are needed to print it.
pub(super) struct SpaceAnswer {
    files: Files,
    problem: Problem,
    solution: Solution,
}

pub(super) fn solve(input: Field) -> Result<SpaceAnswer, Error> {
    let input = input.section(KEYS)?;
    let (files, sections) = Files::read(&input, FILE_KEYS, 1)?;
    let problem = Problem {
        total: input.number("total")?,
        transactions: input.number("transactions")?,
        files: sections.iter().map(|section| file(section, &files)).collect::<Result<_, _>>()?,
    };
    let solution = problem.solve().map_err(|error| files.model_error(error))?;
    Ok(SpaceAnswer { files, problem, solution })
}

fn file(file: &Section, files: &Files) -> Result<File, Error> {
    // The keys that a file has tell which of the three forms it takes, and it may not mix them.
    let growth = |[mean, variance]: [&str; 2], others: &[&str]| {
        let growth = Growth { mean: file.number(mean)?, variance: file.number(variance)? };
        let is_used =
            |key: &&str| ["name", mean, variance].iter().chain(others).any(|own| own == key);
        let unused: Vec<&str> = FILE_KEYS.iter().copied().filter(|key| !is_used(key)).collect();
        file.forbid(&unused, &format!("cannot be given together with `{mean}`")).map(|()| growth)
    };
    let chance = file.optional("write_probability", Field::number)?;
    let write_probability = chance.unwrap_or(1.0);
    if let Some(source) = file.get("source") {
        let source = match source.value {
            Value::Text(_) => source.one_of(&files.names)?,
            _ => source.count()?,
        };
        let ratio = growth(["ratio_mean", "ratio_variance"], &["source", "write_probability"])?;
        Ok(File::Derived { source, write_probability, ratio })
    } else if file.get("mean").is_none() && (chance.is_some() || file.get("record_mean").is_some())
    {
        let record = growth(["record_mean", "record_variance"], &["write_probability"])?;
        Ok(File::Records { write_probability, record })
    } else {
        growth(["mean", "variance"], &[]).map(File::Direct)
    }
}

/// Lists the allotments in the order of [`RULES`].
fn allotments(solution: &Solution) -> [&Allotment; 3] {
    [&solution.exact, &solution.reliable, &solution.proportional]
}

impl Answer for SpaceAnswer {
    fn write_json(&self, out: &mut dyn Write) -> serde_json::Result<()> {
        let mut answer = json!({
            "files": self.files.names,
            "expected_transactions": self.solution.expected_transactions,
        });
        for (rule, allotment) in RULES.into_iter().zip(allotments(&self.solution)) {
            answer[rule] = json!(allotment.space);
            answer[format!("{rule}_probability")] = json!(allotment.probability);
        }
        serde_json::to_writer(out, &answer)
    }

    fn paragraphs(&self) -> Vec<String> {
        let allotments = allotments(&self.solution);
        let mut table = Table::new(["file", "mean", "variance"].into_iter().chain(RULES));
        for (file, growth) in self.solution.growth.iter().enumerate() {
            let space = allotments.map(|allotment| allotment.space[file]);
            let cells = [growth.mean, growth.variance].into_iter().chain(space);
            table.row(&self.files.names[file], cells.map(precise_figure));
        }
        let chances = allotments.map(|allotment| precise_figure(allotment.probability));
        let label = format!("chance to last {}", precise_figure(self.problem.transactions));
        table.row(&label, [String::new(), String::new()].into_iter().chain(chances));
        let summary = match self.solution.expected_transactions {
            f64::INFINITY => "No file grows on average.".to_owned(),
            expected => {
                format!(
                    "The proportional allotment lasts about {} transactions.",
                    precise_figure(expected)
                )
            }
        };
        vec![table.to_string(), summary]
    }

    /// Covers the totals over which the chance climbs from about nothing to about certainty.
    fn chart(&self) -> Result<Option<Chart>, Error> {
        let (growth, transactions) = (&self.solution.growth, self.problem.transactions);
        let need: f64 = growth.iter().map(|file| transactions * file.mean).sum();
        let deviation: f64 = growth.iter().map(|file| (transactions * file.variance).sqrt()).sum();
        let stride = if deviation > 0.0 { deviation } else { self.problem.total / 10.0 };
        let mut series = RULES.map(|name| Series { name, points: Vec::new() });
        let scores = (0..CHART_POINTS).map(|point| f64::from(point) / 4.0 - 1.5);
        for total in scores.map(|score| need + score * stride).filter(|&total| total > 0.0) {
            let solution =
                Problem { total, ..self.problem.clone() }.solve().map_err(Error::from_model)?;
            for (series, allotment) in series.iter_mut().zip(allotments(&solution)) {
                series.points.push((total, allotment.probability));
            }
        }
        Ok(Some(Chart {
            title: "Chance of lasting against space",
            x_axis: ("total space", Scale::Linear),
            y_axis: ("chance of lasting", Scale::Linear),
            series: series.into(),
        }))
    }
}
