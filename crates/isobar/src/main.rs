//! The one binary: daemons, client commands, the planner and the demo.

mod commands;
mod daemon;
mod demo;
mod local;
mod output;

use std::{io, process::ExitCode};

use anyhow::Result;
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::output::Output;

/// A distributed file store in which data moves to where it is used.
#[derive(Parser)]
#[command(name = "isobar", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The node that client commands talk to. Reads and writes count as demand there
    #[arg(
        long,
        global = true,
        env = "ISOBAR_NODE",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:7100"
    )]
    node: String,
    /// Print results as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Start a cluster, watch data follow its readers and survive a failure, and check every byte
    Demo(demo::Arguments),
    /// Run a cluster of real processes on this machine until interrupted
    Local(local::Arguments),
    /// Run a node, which stores chunks and serves clients
    Node(daemon::Arguments),
    /// Run a coordinator, which keeps the catalog and decides on copies
    Coordinator(daemon::CoordinatorArguments),
    #[command(flatten)]
    Client(commands::Command),
    /// Solve one placement model, with no cluster
    Plan(isobar_plan::Args),
    /// The traffic of the Compose example, whose image has no shell to script it
    #[command(hide = true)]
    Workload(demo::Workload),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let result = match &arguments.command {
        Command::Plan(plan) => {
            isobar_plan::run(plan).map(|()| ExitCode::SUCCESS).map_err(Into::into)
        }
        _ => run_async(arguments),
    };
    result.unwrap_or_else(|error| {
        // `isobar ls | head` is no failure.
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        eprintln!("error: {error:#}");
        if error.is::<daemon::Removed>() {
            ExitCode::from(daemon::Removed::EXIT_CODE)
        } else {
            ExitCode::FAILURE
        }
    })
}

fn run_async(arguments: Arguments) -> Result<ExitCode> {
    let is_daemon = matches!(arguments.command, Command::Node(_) | Command::Coordinator(_));
    let is_local = matches!(arguments.command, Command::Local(_));
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(async {
        // A signal drops the command, which is how each of them cleans up. Daemons stop by themselves.
        tokio::select! {
            number = stop_signal()?, if !is_daemon => Ok(ExitCode::from(if is_local { 0 } else { 128 + number })),
            result = run(arguments) => result.map(|()| ExitCode::SUCCESS),
        }
    });
    // A read of standard input may never return.
    runtime.shutdown_timeout(std::time::Duration::from_millis(500));
    result
}

/// Gives the number of the first SIGINT or SIGTERM from now on.
fn stop_signal() -> io::Result<impl Future<Output = u8>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => SignalKind::interrupt().as_raw_value() as u8,
            _ = terminate.recv() => SignalKind::terminate().as_raw_value() as u8,
        }
    })
}

async fn run(Arguments { command, node, json }: Arguments) -> Result<()> {
    let output = Output { json };
    match command {
        Command::Demo(arguments) => demo::run(arguments, output).await,
        Command::Local(arguments) => local::run(arguments, output).await,
        Command::Node(arguments) => daemon::run_node(arguments).await,
        Command::Coordinator(arguments) => daemon::run_coordinator(arguments).await,
        Command::Client(command) => {
            command.run(&isobar_client::Client::connect(&node).await?, output).await
        }
        Command::Plan(arguments) => Ok(isobar_plan::run(&arguments)?),
        Command::Workload(workload) => workload.run().await,
    }
}
