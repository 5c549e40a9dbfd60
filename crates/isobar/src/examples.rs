//! The examples at the end of `--help`.

use clap::Command;

/// The examples of each command. Those with no name belong to `isobar` itself.
const EXAMPLES: &[(&str, &[&str])] = &[
    (
        "",
        &[
            "demo",
            "local --dir cluster --sites east:2,west:1",
            "bucket create media",
            "put film.mkv media/",
            "status --watch",
        ],
    ),
    ("demo", &["demo", "demo --keep ~/Pictures"]),
    ("replay", &["replay access.csv.gz --network sites.json --pin us-east --plot costs.svg"]),
    ("local", &["local --dir cluster --sites east:2,west:1 --delay 50ms"]),
    (
        "init",
        &[
            "init --dir cluster --hosts east=one.example.com,west=two.example.com,south=three.example.com",
            "init --dir cluster --coordinators first=one.example.com:7000 --nodes east-2@east=four.example.com:7100",
        ],
    ),
    ("node", &["node --config /var/lib/isobar/node/config.toml"]),
    (
        "coordinator",
        &[
            "coordinator --config /var/lib/isobar/coordinator/config.toml",
            "coordinator --config config.toml --restore catalog.bak",
        ],
    ),
    (
        "check-config",
        &["check-config /var/lib/isobar/node/config.toml", "check-config config.toml --json"],
    ),
    (
        "bucket",
        &["bucket create media --lifetime 10000y", "bucket set media --pin east --forbid south"],
    ),
    ("put", &["put film.mkv media/", "put -r photos media/photos", "put - media/from-a-pipe"]),
    (
        "get",
        &[
            "get media/film.mkv .",
            "get -r media/photos photos",
            "get media/film.mkv - --offset 1MiB --length 4KiB",
        ],
    ),
    ("ls", &["ls", "ls media/photos/"]),
    ("rm", &["rm media/film.mkv", "rm -r media/photos"]),
    ("where", &["where media/film.mkv --json", "where media/photos", "where media"]),
    ("explain", &["explain media/film.mkv", "explain media/photos"]),
    ("status", &["status", "status --watch"]),
    ("load", &["load media/film.mkv --rate 25 --size 4KiB --duration 40s"]),
    ("drain", &["drain east-2 --dry-run", "drain east-2 --wait"]),
    ("throttle", &["throttle 20MiB", "throttle none"]),
    ("backup", &["backup catalog.bak"]),
    (
        "coordinators",
        &["coordinators add second two.example.com:7000", "coordinators remove first"],
    ),
    ("key", &["key create --write media --read reports", "key ls"]),
    ("completions", &["completions bash", "completions zsh"]),
];

pub(crate) fn added_to(root: Command) -> Command {
    EXAMPLES.iter().fold(root, |root, (name, lines)| {
        let lines: String = lines.iter().map(|line| format!("\n  isobar {line}")).collect();
        let help = format!("Examples:{lines}");
        match *name {
            "" => root.after_help(help),
            name => root.mut_subcommands(|command| {
                if command.get_name() == name { command.after_help(help.clone()) } else { command }
            }),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_is_a_command_that_parses() {
        for (name, lines) in EXAMPLES {
            for line in *lines {
                assert!(line.starts_with(name), "{line}");
                let words = ["isobar"].into_iter().chain(line.split(' '));
                crate::command_line()
                    .try_get_matches_from(words)
                    .unwrap_or_else(|error| panic!("{line}: {error}"));
            }
        }
    }
}
