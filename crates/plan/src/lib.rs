//! The `isobar plan` command: the placement models, asked offline.

mod answer;
mod chart;
mod compat;
mod error;
mod input;
mod models;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use answer::Answer;
pub use compat::{Table, counted, decode_text, percent};
pub use error::Error;
use models::Model;

/// Solve one placement model offline, with no cluster
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The model to solve
    model: Model,
    /// The problem, as TOML or JSON; `-` reads standard input
    file: PathBuf,
    /// Print the whole answer as JSON
    #[arg(long)]
    json: bool,
    /// Also draw a chart, for any model but `assignment`
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
}

/// Solves the problem and prints the answer to standard output.
pub fn run(args: &Args) -> Result<(), Error> {
    let answer = solve(args)?;
    let mut out = BufWriter::new(io::stdout().lock());
    match print(&*answer, args.json, &mut out) {
        // A reader such as `head` may stop early.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot print the answer: {error}")))
        }
        _ => Ok(()),
    }
}

/// Solves the problem, and draws its chart if one is wanted.
fn solve(args: &Args) -> Result<Box<dyn Answer>, Error> {
    let in_file = |error: Error| error.in_file(&args.file);
    if let Some(plot) = &args.plot {
        if args.model == Model::Assignment {
            return Err(Error::new("`assignment` has no chart; leave out --plot"));
        }
        isobar_text::check_chart_name(plot).map_err(|reason| Error::new(reason).in_file(plot))?;
    }
    let answer = args.model.solve(&input::read(&args.file).map_err(in_file)?).map_err(in_file)?;
    if let Some(plot) = &args.plot
        && let Some(chart) = answer.chart().map_err(in_file)?
    {
        chart.save(plot).map_err(|error| error.in_file(plot))?;
    }
    Ok(answer)
}

fn print(answer: &dyn Answer, json: bool, out: &mut dyn Write) -> io::Result<()> {
    if json {
        answer.write_json(out)?;
        writeln!(out)?;
    } else {
        writeln!(out, "{}", answer.paragraphs().join("\n\n"))?;
    }
    out.flush()
}

#[cfg(test)]
mod tests;
