//! Which values the command line takes.

use proptest::prelude::*;

use super::*;

fn is_taken(command: &str, value: &str) -> bool {
    Arguments::try_parse_from(["isobar"].into_iter().chain(command.split(' ')).chain([value]))
        .is_ok()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_site_is_a_name_and_up_to_64_nodes(name in "[a-z/é]{0,3}", nodes in prop::option::of(-1..70)) {
        let text = nodes.iter().fold(format!("a,{name}"), |text, nodes| format!("{text}:{nodes}"));
        let is_name = name.parse::<isobar_types::Label>().is_ok();
        prop_assert_eq!(
            is_taken("local --dir d --sites", &text),
            is_name && nodes.is_none_or(|nodes| (1..=64).contains(&nodes))
        );
    }

    #[test]
    fn a_throttle_is_a_size_above_zero(count in 0..4u8, unit in "( ?(B|kB|MiB))?(/s)?", junk in "[xé/]?") {
        prop_assert_eq!(is_taken("throttle", &format!("{count}{unit}{junk}")), count > 0 && junk.is_empty());
    }

    #[test]
    fn a_node_has_a_port_a_host_has_none_and_no_name_leaves_the_folder(
        name in "[a-z]{1,3}(@[a-z]{1,3})?",
        bad_name in r"(\.\.|client|authority|a/b|a@|a@b@c|é|)",
        host in r"[a-z]{1,5}|10\.0\.0\.[0-9]|\[::[1-9]\]",
        port in prop::option::of(1..=u16::MAX),
    ) {
        let place = port.iter().fold(host, |host, port| format!("{host}:{port}"));
        for (command, takes_port) in
            [("init --dir d --hosts", false), ("init --dir d --coordinators c=c:1 --nodes", true)]
        {
            prop_assert_eq!(is_taken(command, &format!("{name}={place}")), port.is_some() == takes_port);
            let escaping = format!("{bad_name}={place}");
            prop_assert!(!is_taken(command, &escaping));
        }
    }
}
