//! The five steps of the demo: store, split, follow, repair and verify.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use isobar_client::{Client, Health, Location, Rules};
use isobar_text::{count, size, table};
use serde::Serialize;

use super::{
    files::{self, PROGRAM, Selection, StoredFile},
    logs::{self, LogEvent},
    printer::Printer,
    sites::{RING, SERVICE_RATE},
    traffic::{Latency, READ_RATE, Readers, fraction_at, poll_until},
};
use crate::local::LocalCluster;

/// This is too short for the cluster to react, so "before" is measured before anything moves.
const MEASURE_BEFORE: Duration = Duration::from_millis(2500);
const MEASURE_AFTER: Duration = Duration::from_secs(4);
const TIME_AT_EACH_SITE: Duration = Duration::from_secs(15);

/// The demo's running cluster, and the means to drive it and report on it.
pub(super) struct Demo {
    pub(super) cluster: LocalCluster,
    /// There is a client for each node of the ring, and then one for the far node.
    pub(super) clients: Vec<Client>,
    pub(super) printer: Printer,
}

/// The demo's measurements, as `--json` prints them.
#[derive(Serialize)]
pub(super) struct Summary {
    split: MoveResult,
    follow: MoveResult,
    repair: RepairResult,
    http_url: String,
    verified_files: usize,
    verified_bytes: u64,
    seconds: f64,
}

/// Reads before and after the bytes moved, and the fraction of the file that each node then held.
#[derive(Serialize)]
struct MoveResult {
    before: Latency,
    after: Latency,
    held: BTreeMap<String, f64>,
}

/// What it took to restore the copies after a node was killed.
#[derive(Serialize)]
struct RepairResult {
    killed: String,
    seconds: f64,
    moved_bytes: u64,
    copies: u32,
}

impl Demo {
    pub(super) async fn run(&mut self, selection: Selection) -> Result<Summary> {
        self.introduce().await?;
        let mut stored = self.store(selection).await?;
        let split = self.split(&mut stored).await?;
        let follow = self.follow().await?;
        let repair = self.repair(&stored).await?;

        self.printer.heading("5. Every byte is checked");
        files::verify(self.far(), &stored).await?;
        let verified_bytes = stored.iter().map(|file| file.size).sum();
        let (files, bytes) = (count(stored.len() as u64, "file"), size(verified_bytes));
        self.printer.result(format_args!(
            "Read back {files}, {bytes}. Every BLAKE3 hash is that of the original."
        ));

        Ok(Summary {
            split,
            follow,
            repair,
            http_url: self.page_url().into(),
            verified_files: stored.len(),
            verified_bytes,
            seconds: self.printer.seconds(),
        })
    }

    /// Keeps readers moving among the nodes that are left, so that the page has something to show.
    pub(super) async fn keep_running(&self) -> Result<()> {
        let stop = crate::signals::stop_signal()?;
        self.printer
            .heading("The cluster stays up, and readers move from site to site. Ctrl-C stops it");
        self.printer.text(format_args!("Watch it at {}", self.page_url()));
        let traffic = async {
            for readers in (1..self.clients.len()).cycle().map(|first| &self.clients[first..]) {
                for bucket in ["paper", "files"] {
                    Readers::new(readers, bucket, PROGRAM)
                        .await?
                        .measure(TIME_AT_EACH_SITE)
                        .await?;
                }
            }
            Ok(())
        };
        tokio::select! {
            biased;
            _ = stop => Ok(()),
            ended = traffic => ended,
        }
    }

    /// Returns the far node's page, since that node is not the one to be killed.
    fn page_url(&self) -> &str {
        &self.cluster.manifest.nodes[RING.len()].daemon.http_url
    }

    async fn introduce(&self) -> Result<()> {
        self.printer.heading("Isobar: a file store in which data moves to where it is used");
        self.printer.text("A coordinator and five nodes are running, each its own process with its own disk folder.");
        self.printer
            .text("Four sites form a ring, and the fifth is far away. Relays add the distance.");
        self.printer.text(format_args!("Watch it at {}", self.page_url()));
        let status = self.clients[0].status().await?;
        let first = status
            .nodes
            .iter()
            .find(|node| node.name == self.name(0))
            .context("the first node is missing")?;
        let rows = self.cluster.manifest.nodes.iter().map(|node| {
            let round_trip = first
                .round_trip_ms
                .get(&node.daemon.name)
                .map_or("-".into(), |time| format!("{time:.0} ms"));
            [node.daemon.name.clone(), node.daemon.pid.to_string(), round_trip]
        });
        self.printer
            .figure(table(["node", "process", &format!("round trip from {}", first.name)], rows));
        Ok(())
    }

    async fn store(&self, selection: Selection) -> Result<Vec<StoredFile>> {
        self.printer.heading("1. Real files go in");
        self.printer.text(format_args!(
            "Storing {} through {}.",
            selection.description,
            self.name(0)
        ));
        if selection.left_out > 0 {
            self.printer.text(format_args!(
                "Left out, as unreadable or too much for a short demo: {}.",
                count(selection.left_out, "file")
            ));
        }
        let (client, began) = (&self.clients[0], Instant::now());
        client.create_bucket("files", Rules::default()).await?;
        let stored = files::store(client, "files", &selection.sources).await?;
        let (seconds, copies) =
            (began.elapsed().as_secs_f64(), files::fewest_copies(client, &stored).await?);
        let (files, bytes) =
            (count(stored.len() as u64, "file"), size(stored.iter().map(|file| file.size).sum()));
        self.printer
            .result(format_args!("{files}, {bytes}, synced to {copies} disks in {seconds:.1} s."));
        Ok(stored)
    }

    async fn split(&self, stored: &mut Vec<StoredFile>) -> Result<MoveResult> {
        self.printer.heading("2. Kurose and Simha's experiment, live");
        let client = &self.clients[0];
        client.create_bucket("paper", Rules::default().min_copies(1).max_copies(1)).await?;
        stored.extend(files::store(client, "paper", &[files::program()?]).await?);
        self.printer.text(format_args!("One copy of one file. Each node of the ring reads it {READ_RATE} times a second, and can serve {SERVICE_RATE}."));
        self.show(&client.locate("paper", PROGRAM).await?, RING.len());

        let readers = Readers::new(&self.clients[..RING.len()], "paper", PROGRAM).await?;
        let before = readers.measure(MEASURE_BEFORE).await?;
        let spread_out = poll_until("the file to spread", async || {
            let location = self.settled_location("paper").await?;
            Ok(location.filter(|location| {
                (0..RING.len())
                    .all(|node| (fraction_at(location, self.name(node)) - 0.25).abs() <= 0.07)
            }))
        });
        let (location, _) = readers.during(spread_out).await?;
        self.printer.text(format_args!(
            "The nodes tell each other their marginal utilities. From the log of {}:",
            self.name(0)
        ));
        self.show_rounds()?;
        self.printer.text("The mover then carries the bytes over:");
        self.show(&location, RING.len());
        let after = readers.measure(MEASURE_AFTER).await?;
        self.printer.result(format_args!(
            "The mean read took {:.1} ms before and {:.1} ms after.",
            before.mean_ms, after.mean_ms
        ));
        // A node is about to be killed, so the file needs a second copy.
        client.set_bucket("paper", Rules::default().min_copies(2).max_copies(2)).await?;
        Ok(MoveResult::new(before, after, &location))
    }

    /// Shows the rounds from the last in which the holder had everything until they converged.
    fn show_rounds(&self) -> Result<()> {
        let mut rounds =
            logs::events(&self.cluster.manifest.nodes[0].daemon.log, &format!("paper/{PROGRAM}"))?;
        rounds.retain(|event| event.round > 0);
        let first = rounds.iter().rposition(|event| event.share > 0.999).unwrap_or(0);
        let length = rounds[first..]
            .iter()
            .position(|event| event.message == "shares converged")
            .map_or(usize::MAX, |last| last + 1);
        let row = |event: &LogEvent| {
            let note = if event.message == "round" { "" } else { "converged" };
            let figures = [event.marginal_utility, event.spread, event.cost]
                .map(|figure| format!("{figure:.3}"));
            let [utility, spread, cost] = figures;
            [
                event.round.to_string(),
                format!("{:.1}%", 100.0 * event.share),
                utility,
                spread,
                cost,
                note.into(),
            ]
        };
        self.printer.figure(table(
            ["round", "its share", "marginal utility", "spread", "cost", ""],
            rounds[first..].iter().take(length.min(20)).map(row),
        ));
        Ok(())
    }

    async fn follow(&self) -> Result<MoveResult> {
        self.printer.heading("3. Demand moves far away, and a copy follows");
        let far = self.name(RING.len());
        self.printer.text(format_args!("Readers appear at {far}, for a file that is stored here:"));
        self.show(&self.far().locate("files", PROGRAM).await?, self.clients.len());
        let readers = Readers::new(&self.clients[RING.len()..], "files", PROGRAM).await?;
        let before = readers.measure(MEASURE_BEFORE).await?;
        let arrived = poll_until("a copy to arrive", async || {
            Ok(self
                .settled_location("files")
                .await?
                .filter(|location| fraction_at(location, far) == 1.0))
        });
        let (location, _) = readers.during(arrived).await?;
        let decisions =
            logs::events(&self.cluster.manifest.coordinators[0].log, &format!("files/{PROGRAM}"))?;
        if let Some(decision) = decisions.iter().rfind(|event| event.message == "copies decided") {
            self.printer.text(format_args!(
                "The coordinator chose the homes {}, because {}.",
                decision.homes.replace(',', ", "),
                decision.reason
            ));
        }
        self.show(&location, self.clients.len());
        let after = readers.measure(MEASURE_AFTER).await?;
        self.printer.result(format_args!(
            "The median read at {far} took {:.1} ms before and {:.1} ms after.",
            before.p50_ms, after.p50_ms
        ));
        Ok(MoveResult::new(before, after, &location))
    }

    async fn repair(&mut self, stored: &[StoredFile]) -> Result<RepairResult> {
        self.printer.heading("4. A node is killed");
        let (victim, survivor) = (self.name(0).to_owned(), self.clients[1].clone());
        poll_until("two copies of everything", async || {
            Ok((files::fewest_copies(&survivor, stored).await? >= 2).then_some(()))
        })
        .await?;
        let before = survivor.status().await?;
        let held =
            before.nodes.iter().find(|node| node.name == victim).map_or(0, |node| node.used_bytes);
        self.printer.text(format_args!("The experiment's file now has a second copy too. Then: kill -9 {victim}, with {} on its disk.", size(held)));
        self.cluster.kill(&victim)?;

        let began = Instant::now();
        let repaired = async {
            let is_dead = async || {
                Ok(survivor
                    .status()
                    .await?
                    .nodes
                    .iter()
                    .any(|node| node.health == Health::Dead)
                    .then_some(()))
            };
            poll_until("the node to be declared dead", is_dead).await?;
            self.printer.text(format_args!("After {:.1} s of silence it is declared dead, and its chunks are fetched elsewhere.", began.elapsed().as_secs_f64()));
            poll_until("the repair", async || {
                Ok(Some(files::fewest_copies(&survivor, stored).await?)
                    .filter(|&copies| copies >= 2))
            })
            .await
        };
        let (copies, mut samples) =
            Readers::new(&self.clients[1..2], "paper", PROGRAM).await?.during(repaired).await?;
        let (seconds, moved_bytes) = (
            began.elapsed().as_secs_f64(),
            survivor.status().await?.moved_bytes - before.moved_bytes,
        );
        let meanwhile = samples.report();
        ensure!(moved_bytes > 0, "the killed node held nothing");
        self.printer.result(format_args!("{seconds:.1} s after the kill, every file is back to at least {copies} copies; {} moved.", size(moved_bytes)));
        self.printer.result(format_args!(
            "Of {} reads made meanwhile, {} failed.",
            meanwhile.reads, meanwhile.errors
        ));
        Ok(RepairResult { killed: victim, seconds, moved_bytes, copies })
    }

    /// Locates the program in `bucket`, or returns `None` while chunks are being moved.
    async fn settled_location(&self, bucket: &str) -> Result<Option<Location>> {
        let is_settled = self.clients[0].status().await?.pending_moves == 0;
        Ok(Some(self.clients[0].locate(bucket, PROGRAM).await?).filter(|_| is_settled))
    }

    fn show(&self, location: &Location, nodes: usize) {
        self.printer.holdings(location, (0..nodes).map(|node| self.name(node)));
    }

    fn name(&self, node: usize) -> &str {
        &self.cluster.manifest.nodes[node].daemon.name
    }

    fn far(&self) -> &Client {
        &self.clients[RING.len()]
    }
}

impl MoveResult {
    fn new(before: Latency, after: Latency, location: &Location) -> Self {
        Self {
            before,
            after,
            held: location
                .bytes
                .keys()
                .map(|node| (node.clone(), fraction_at(location, node)))
                .collect(),
        }
    }
}
