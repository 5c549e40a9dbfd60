//! The one binary: daemons, client commands, the planner and the demo.

mod commands;
mod connection;
mod daemon;
mod demo;
mod examples;
mod init;
mod local;
mod output;
mod role;
mod signals;
#[cfg(test)]
mod tests;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use isobar_proto::RequestId;

use crate::{connection::ConnectionArguments, output::Output, signals::stop_signal};

/// A distributed file store in which data moves to where it is used.
#[derive(Parser)]
#[command(name = "isobar", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print results as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionArguments,
}

#[derive(Subcommand)]
enum Command {
    /// Start a cluster, watch data follow its readers and survive a failure, and check every byte
    Demo(demo::Arguments),
    /// Run a cluster of real processes on this machine until interrupted
    Local(local::Arguments),
    /// Make the certificates and settings for a secure cluster
    Init(init::Arguments),
    /// Run a node, which stores chunks and serves clients
    Node(daemon::NodeArguments),
    /// Run a coordinator, which keeps the catalog and decides on copies
    Coordinator(daemon::CoordinatorArguments),
    /// Check a daemon's settings, without starting it
    CheckConfig(daemon::check::Arguments),
    #[command(flatten)]
    Client(commands::Command),
    /// Solve one placement model, with no cluster
    Plan(isobar_plan::Args),
    /// Estimate from an access log what Isobar would cost, with no cluster
    Replay(isobar_replay::Args),
    /// Print the script that completes commands in a shell
    Completions { shell: clap_complete::Shell },
    /// The traffic of the Compose example, whose image has no shell to script it
    #[command(hide = true)]
    Workload(demo::Workload),
    /// The relay of `isobar local`, so that benchmarks can put another store behind the same one
    #[command(hide = true)]
    Relay(local::relay::Arguments),
}

fn command_line() -> clap::Command {
    examples::added_to(Arguments::command())
}

fn main() -> ExitCode {
    isobar_daemon::panics::abort_outside_requests();
    let parsed = Arguments::from_arg_matches(&command_line().get_matches());
    let arguments = parsed.unwrap_or_else(|error| error.exit());
    let result = match &arguments.command {
        // These never await, so they must not take over the signals.
        Command::Plan(plan) => {
            isobar_plan::run(plan).map(|()| ExitCode::SUCCESS).map_err(Into::into)
        }
        Command::Replay(replay) => isobar_replay::run(replay, arguments.json)
            .map(|()| ExitCode::SUCCESS)
            .map_err(Into::into),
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
        if error.is::<daemon::NodeRemoved>() {
            ExitCode::from(daemon::NodeRemoved::EXIT_CODE)
        } else {
            ExitCode::FAILURE
        }
    })
}

fn run_async(arguments: Arguments) -> Result<ExitCode> {
    let is_daemon = matches!(arguments.command, Command::Node(_) | Command::Coordinator(_));
    let is_endless = match &arguments.command {
        Command::Local(_) => true,
        Command::Client(command) => command.runs_until_stopped(),
        _ => false,
    };
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(async {
        // A signal drops the command, which is how each of them cleans up. Daemons stop by themselves.
        tokio::select! {
            biased;
            result = run(arguments) => result.map(|()| ExitCode::SUCCESS),
            number = stop_signal()?, if !is_daemon => Ok(ExitCode::from(if is_endless { 0 } else { 128 + number })),
        }
    });
    // A read of standard input may never return.
    runtime.shutdown_timeout(std::time::Duration::from_millis(500));
    result
}

async fn run(Arguments { command, connection, json }: Arguments) -> Result<()> {
    let output = Output { json };
    match command {
        Command::Demo(arguments) => demo::run(arguments, output).await,
        Command::Local(arguments) => local::run(arguments, output).await,
        Command::Init(arguments) => init::run(&arguments, output),
        Command::Node(arguments) => daemon::run_node(arguments).await,
        Command::Coordinator(arguments) => daemon::run_coordinator(arguments).await,
        Command::CheckConfig(arguments) => daemon::check::run(arguments, output),
        Command::Client(command) => {
            let client = connection.open().await?;
            RequestId::scope(connection.request_id, command.run(&client, output)).await
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command_line(), "isobar", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
        Command::Plan(arguments) => Ok(isobar_plan::run(&arguments)?),
        Command::Replay(arguments) => Ok(isobar_replay::run(&arguments, json)?),
        Command::Relay(arguments) => Ok(local::relay::run(arguments).await?),
        Command::Workload(workload) => workload.run(&connection).await,
    }
}
