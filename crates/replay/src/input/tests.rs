//! What is written in any of the accepted forms reads back, and the rest is refused with its place.

use chrono::{DateTime, FixedOffset};
use proptest::{collection::vec, prelude::*, sample::select};

use super::*;
use crate::trace::Kind;

fn two_sites() -> Network {
    network::parse("sites = ['a', 'b']\nrtt_ms = 1\ntransfer_usd_per_gb = 0", Some(0.0)).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_moment_reads_back_in_any_form_and_zone(
        seconds in 0..99_000_000_000i64,
        quarter_hours in -48..=56,
        format in select(&["%+", "%F %T %z", "%FT%T%.3f%:z", "%Y%m%dT%H%M%S%z", "%s"][..]),
    ) {
        let zone = FixedOffset::east_opt(900 * quarter_hours).unwrap();
        let moment = DateTime::from_timestamp(seconds, 0).unwrap().with_timezone(&zone);
        let mut text = String::new();
        moment.format(format).write_to(&mut text).unwrap();
        let read = values::seconds(&text, b',').unwrap();
        prop_assert!((read - seconds as f64).abs() < 1e-4, "{text} gave {read}");
    }

    #[test]
    fn a_size_reads_back_however_its_thousands_are_marked(
        groups in ("[1-9][0-9]{0,2}", vec("[0-9]{3}", 0..5)).prop_map(|(first, rest)| [vec![first], rest].concat()),
        mark in "[,. '_\u{A0}]?",
    ) {
        let read = values::bytes(&groups.join(&mark)).ok();
        // A single point could be a decimal one.
        let is_ambiguous = mark == "." && groups.len() == 2;
        prop_assert_eq!(read, (!is_ambiguous).then(|| groups.concat().parse().unwrap()));
    }

    #[test]
    fn rows_read_back_with_any_separator_and_order_of_columns(
        writes in vec((0..2usize, "[a-z#é]([a-z,;|\t #é]{0,6}[a-z])?", 0..1u64 << 40), 1..6),
        order in Just(vec![0, 1, 2, 3, 4]).prop_shuffle(),
        separator in "[,;|\t ]",
    ) {
        let line = |fields: [&str; 5]| {
            order.iter().map(|&column| fields[column]).collect::<Vec<_>>().join(&separator) + "\n"
        };
        let mut text = line(["time", "site", "op", "file", "size"]);
        for (time, (site, file, size)) in writes.iter().enumerate().rev() {
            text += &line([&time.to_string(), ["a", "B"][*site], "put", &format!("\"{file}\""), &size.to_string()]);
        }
        let trace = rows::parse(&text, &two_sites()).unwrap();
        let read = trace.events.iter().filter(|event| event.kind == Kind::Write).map(|event| {
            let version = &trace.versions[event.version];
            (event.site, trace.paths[version.file].key().to_owned(), version.bytes)
        });
        prop_assert_eq!(read.collect::<Vec<_>>(), writes);
    }

    #[test]
    fn a_damaged_row_is_read_as_something_sane_or_refused_with_its_line(
        time in "[0-9]{1,3}|[0-9eE.:TZ+é -]{0,12}|nan|inf|[0-9]{4}-[01][0-9]-[0-3][0-9]([T ][0-9:+.-]{0,12})?",
        rest in "(a|b|é),(r|w|d|x),(f|/+|\"|\"f\"é|)",
        size in "[0-9]{1,3}|[0-9eE.,_é -]{0,8}(KiB|EB)?|nan|inf",
    ) {
        let text = format!("time,site,op,file,size\n0,a,w,f,1\n\n{time},{rest},{size}\n");
        match rows::parse(&text, &two_sites()) {
            Ok(trace) => {
                prop_assert!(trace.events.iter().all(|event| (0.0..=trace.seconds).contains(&event.seconds)));
                prop_assert!(trace.seconds < 1e8 && trace.versions.iter().all(|version| version.bytes <= 1 << 50));
            }
            Err(error) => prop_assert!(error.to_string().contains("line 4"), "{error}"),
        }
    }

    #[test]
    fn a_network_is_taken_if_it_has_a_valid_figure_for_each_pair_of_sites(
        rows in vec(vec(prop_oneof![20 => 0..1000i64, 1 => Just(-1), 1 => Just(i64::MAX)], 2..4), 2..4),
        is_json: bool,
    ) {
        let fields = serde_json::json!({"sites": ["a", "b"], "rtt_ms": rows, "transfer_usd_per_gb": rows});
        let text = if is_json { fields.to_string() } else { toml::to_string(&fields).unwrap() };
        let is_valid = |row: &Vec<i64>| row.len() == 2 && row.iter().all(|figure| (0..1000).contains(figure));
        let read = network::parse(&text, Some(1.0)).ok().map(|network| {
            [network.links[0][1], network.links[1][0]]
                .map(|link| ((link.round_trip.as_secs_f64() * 1e3).round() as i64, link.transfer_per_gb as i64))
        });
        let given = [rows[0][1], rows[1][0]].map(|figure| (figure, figure));
        prop_assert_eq!(read, (rows.len() == 2 && rows.iter().all(is_valid)).then_some(given));
    }
}
