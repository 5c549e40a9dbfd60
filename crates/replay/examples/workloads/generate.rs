//! Seeded workloads over the three sites of `examples/replay/network.json`.

use std::{f64::consts::TAU, fmt::Write};

use fastrand::Rng;

const SITES: [&str; 3] = ["america", "europe", "asia"];
const DAY: f64 = 86_400.0;
const DAYS: f64 = 14.0;
const FILES_PER_FOLDER: usize = 10;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Workload {
    /// Every site reads by popularity, and one request in fifty is a write.
    ReadMostly,
    /// Half of all requests are writes, from every site.
    WriteHeavy,
    /// Each site is busy in its own daytime, and one request in fifty is a write.
    FollowTheSun,
    /// Each site is busy in its own daytime, and one request in five is a write.
    SunWithWrites,
    /// All of the sun's demand is for two files, with a write in twenty.
    HotFiles,
    /// Files are published throughout, and interest in each fades within days.
    News,
    /// Each version is written in one site, and read once in another.
    Pipeline,
    /// No file is read twice.
    Scan,
}

impl Workload {
    /// Generates about `rows` rows of CSV, in no order, with forty for each file where files are
    /// read again.
    pub(crate) fn trace(self, rows: usize, seed: u64) -> String {
        let (mut random, files) = (Rng::with_seed(seed), rows / 40);
        let mut csv = String::from("time,site,op,file,size\n");
        let mut row = |time: f64, site: usize, op: &str, file: usize| {
            // Sizes are 64 KiB to 4 MiB, so some files share a group and some have their own.
            let size = (16.0 + 6.0 * Rng::with_seed(seed << 32 | file as u64).f64()).exp2();
            let (site, folder) = (SITES[site], file / FILES_PER_FOLDER);
            if time < DAYS * DAY {
                _ = writeln!(csv, "{time:.0},{site},{op},d{folder}/f{file},{size:.0}");
            }
        };
        for index in 0..rows {
            let (time, site) = (random.f64() * DAYS * DAY, random.usize(..SITES.len()));
            // Popularity follows Zipf's law.
            let popular = (files as f64 + 1.0).powf(random.f64()) as usize - 1;
            let chance = random.f64();
            let op = |writes: f64| if chance < writes { "write" } else { "read" };
            match self {
                Self::ReadMostly => row(time, site, op(0.02), popular),
                Self::WriteHeavy => row(time, site, op(0.5), popular),
                Self::FollowTheSun => row(time, awake(time, &mut random), op(0.02), popular),
                Self::SunWithWrites => row(time, awake(time, &mut random), op(0.2), popular),
                Self::HotFiles => {
                    row(time, awake(time, &mut random), op(0.05), index % 2 * FILES_PER_FOLDER)
                }
                Self::News => {
                    let file = if index < files { index } else { popular };
                    let published = Rng::with_seed(!(file as u64)).f64() * DAYS * DAY;
                    if index < files {
                        row(published, 0, "write", file);
                    } else {
                        row(published + 1.0 - (1.0 - chance).ln() * DAY, site, "read", file);
                    }
                }
                Self::Pipeline if index % 2 == 0 => {
                    let file = random.usize(..files);
                    row(time, 0, "write", file);
                    row(time + 60.0, 1 + file % 2, "read", file);
                }
                Self::Pipeline => {}
                Self::Scan => row(time, site, "read", index),
            }
        }
        csv
    }
}

/// Draws a site at random, favouring those where the sun is high.
fn awake(time: f64, random: &mut Rng) -> usize {
    loop {
        let site = random.usize(..SITES.len());
        if random.f64() < (TAU * (time / DAY + site as f64 / SITES.len() as f64)).sin() {
            return site;
        }
    }
}
